"""The strategy along a market history, against actual results: AG 43 A7.3, VM-21 Section 9.C."""

import numpy as np
import pandas as pd

from vagpu.core.prescribed import prescribed
from vagpu.hedging.effectiveness.attribution import guarantee_losses
from vagpu.hedging.effectiveness.history import ACTUAL, History
from vagpu.hedging.findings import Findings
from vagpu.hedging.path_greeks.nested import by_name, nested_rounds
from vagpu.hedging.path_greeks.pathwise import PAIRS
from vagpu.hedging.path_greeks.training import outer_of
from vagpu.hedging.pricing import LINES
from vagpu.hedging.trading.dynamic import STRATEGY, DynamicHedging
from vagpu.hedging.trading.strategy import trades_within_steps


def back_test(dynamic: DynamicHedging, history: History, paths: int) -> Findings:
    """The Greeks are nested: a history may go where no proxy was trained."""
    book, settings, guarantees = dynamic.book, dynamic.settings, dynamic.guarantees
    months = book.months_per_step
    outer = outer_of(history.scenario, book, settings, dynamic.assets)
    if history.volatility_level is not None:
        outer.path.volatility_level = history.volatility_level
    steps = (len(history.dates) - 1) // months
    points = dict.fromkeys(range(min(steps + 1, guarantees.steps)), np.array([0]))
    turns = -(-paths // (2 * PAIRS))
    rounds = nested_rounds(guarantees, outer, points, PAIRS, turns, settings.proxy.contracts)
    greeks = by_name(guarantees, outer, rounds.mean(axis=0)[..., None])
    desk = dynamic.desk_on(outer.path, greeks, history.daily)
    trades = dynamic.trades(desk=desk)
    (ledger,) = book.projector.ledgers(guarantees.block, outer.market, LINES)
    # A history has its own basis, so none is drawn. A desk pays interest on what an option cost.
    gains = trades.gains + trades.unrealised_interest + desk.quotes.held.gain
    modelled = (gains - trades.costs)[:steps, 0]
    losses = guarantee_losses(desk, ledger)[:steps, 0]
    table = pd.DataFrame(
        {
            "date": [day.isoformat() for day in history.dates[months::months]],
            "guarantee_loss": losses,
            "modelled_hedge_gain": modelled,
        }
        | {f"notional_{name}": held[:steps, 0] for name, held in trades.notionals.items()}
    )
    summary = {
        "back_test_months": steps * months,
        "back_test_coverage_ratio": _ratio(modelled @ losses, losses @ losses),
    }
    warnings, strategy = list(history.warnings), dynamic.strategies[STRATEGY]
    if trades_within_steps(strategy) and strategy.rebalance != "monthly" and not history.daily:
        warnings.append(
            f"The strategy trades {strategy.rebalance} and the history is monthly, so the days "
            "of the back-test are simulated. Give a daily history."
        )
    if history.hedge_gains is None:
        warnings.append(f"The history has no column {ACTUAL}, so the back-test cannot support E.")
    else:
        actual = history.hedge_gains[: steps * months].reshape(steps, months).sum(axis=1)
        table.insert(3, "actual_hedge_gain", actual)
        covariance = np.cov(modelled, actual)
        summary["back_test_offset_ratio"] = _ratio(modelled.sum(), actual.sum())
        summary["back_test_r_squared"] = _ratio(covariance[0, 1] ** 2, covariance.diagonal().prod())
    if steps * months < (least := prescribed("hedge_factor")["ag43"]["full_experience_months"]):
        warnings.append(f"The back-test covers {steps * months} months, and E needs {least}.")
    if history.dates[0].replace(day=1) != book.valuation_date.replace(day=1):
        warnings.append(
            f"The back-test starts on {history.dates[0]} with the contracts and positions of "
            f"{book.valuation_date}. To compare like with like, value those of its first date."
        )
    return Findings(summary, {"back_test": table}, warnings)


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
