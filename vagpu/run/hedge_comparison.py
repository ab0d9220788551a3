"""Ways to hedge one block, side by side on the same scenarios."""

import copy
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.core.errors import setting_error
from vagpu.hedging.effectiveness.attribution import (
    cause_table,
    guarantee_losses,
    source_table,
    sources,
    yearly_earnings,
)
from vagpu.hedging.findings import Findings
from vagpu.hedging.instruments.positions import HedgeFlows
from vagpu.hedging.pricing import LINES
from vagpu.hedging.programme import Hedges, Programme
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.trading.account import ByStep, Trades
from vagpu.hedging.trading.dynamic import HELD, STRATEGY, UNHEDGED
from vagpu.hedging.trading.trades import Desk
from vagpu.reserves.model import Basis, Model
from vagpu.reserves.statutory.projection import group_terms, values_of
from vagpu.reserves.statutory.scenario_values import GroupTerms
from vagpu.reserves.statutory.tail import cte
from vagpu.run.hedged_reserve import C3_CAPITAL, HedgedReserve, tail_capital
from vagpu.run.inputs import Inputs

_PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_TAIL = 0.95


class Case(NamedTuple):
    """`held` enters the adjusted CTE, and `traded` the best-efforts one."""

    hedging: HedgingSettings
    held: HedgeFlows | None = None
    traded: HedgeFlows | None = None
    gains: Any = 0.0  # over interest, step by step
    trades: Trades | None = None
    desk: Desk | None = None

    @classmethod
    def of(cls, programme: Programme, desk: Desk, trades: Trades) -> "Case":
        flows, gains = programme.with_trades(trades), desk.quotes.held.gain + trades.cash
        return cls(programme.settings, programme.held, flows, gains, trades, desk)


class Comparison:
    """Making one checks its inputs, and projects nothing."""

    def __init__(self, inputs: Inputs, model: Model) -> None:
        if (dynamic := model.programme.dynamic) is None:
            raise setting_error("hedging.strategy", "is required for the effectiveness study")
        self.inputs, self.model, self.dynamic = inputs, model, dynamic

    @functools.cached_property
    def ledger(self) -> dict[str, Any]:
        ledgers = self.model.ledgers(*LINES)
        return next(itertools.islice(ledgers, self.model.programme.group, None))

    @functools.cached_property
    def losses(self) -> ByStep:
        return guarantee_losses(self.dynamic.desk, self.ledger)

    @functools.cached_property
    def reserve(self) -> HedgedReserve | None:
        return HedgedReserve.of(self.inputs, self.model)

    @functools.cached_property
    def terms(self) -> GroupTerms:
        """Of the hedged group, without hedges."""
        unhedged = copy.copy(self.model)
        unhedged.hedges = Hedges()
        return group_terms(unhedged, self.model.programme.group, Basis())

    @functools.cached_property
    def has_c3(self) -> bool:
        if (reserve := self.reserve) is None:
            return False
        terms = reserve.terms(self.model.hedging, self.model.programme.held)
        return C3_CAPITAL in reserve.figures(terms, None, None)

    def own_cases(self) -> dict[str, Case]:
        programme, desk = self.model.programme, self.dynamic.desk
        cases = {UNHEDGED: Case(programme.settings.model_copy(update={"positions": {}}))}
        if programme.positions:
            flows = programme.run_off
            cases[HELD] = Case(programme.settings, flows, flows, desk.quotes.held.gain)
        trades = self.dynamic.all_trades()
        return cases | {name: Case.of(programme, desk, it) for name, it in trades.items()}

    def findings(self, cases: dict[str, Case]) -> Findings:
        by_scenario = {name: self._by_scenario(name, case) for name, case in cases.items()}
        strategies = pd.DataFrame([self._row(cases[name], it) for name, it in by_scenario.items()])
        strategies = self._with_reductions(strategies)
        own = strategies.set_index("strategy").loc[STRATEGY]
        summary = {"cte_unhedged": strategies["cte"][0], "cte_best_efforts": own["cte"]}
        summary |= {key: own[key] for key in ("cte_reduction", "variance_reduction")}
        traded = {name: (it.desk, it.trades) for name, it in cases.items() if it.desk and it.trades}
        tracking, basis = self.dynamic.tracking(), self.dynamic.basis
        parts = {
            name: sources(desk, basis, self.losses, trades, tracking)
            for name, (desk, trades) in traded.items()
        }
        tables = {
            "strategies": strategies,
            "scenarios": pd.concat(by_scenario.values(), ignore_index=True),
            "distributions": _distributions(by_scenario),
            "attribution": source_table(parts),
            "hedge_error": cause_table(parts),
        }
        figures = {key: None if np.isnan(it) else float(it) for key, it in summary.items()}
        trades = {name: it[1] for name, it in traded.items()}
        return Findings(figures, tables) | self.model.programme.findings(trades)

    def _by_scenario(self, name: str, case: Case) -> pd.DataFrame:
        quotes = self.dynamic.desk.quotes
        values = values_of(self.terms._replace(hedges=case.traded), self.ledger)
        return pd.DataFrame(
            {
                "strategy": name,
                "scenario": np.arange(1, self.model.scenarios.count + 1),
                "profit_and_loss": quotes.present_value(case.gains - self.losses),
                "greatest_present_value": values.greatest,
                "cost": quotes.present_value(case.trades.costs) if case.trades else 0.0,
            }
        )

    def _row(self, case: Case, rows: pd.DataFrame) -> dict[str, Any]:
        level, greatest = self.model.reserve.cte_level, rows["greatest_present_value"].to_numpy()
        earnings = yearly_earnings(self.dynamic.desk, case.gains - self.losses)
        figures = {}
        if (reserve := self.reserve) is not None:
            figures = reserve.figures(
                reserve.terms(case.hedging, case.held), case.held, case.traded
            )
        return {
            "strategy": rows["strategy"][0],
            "mean": rows["profit_and_loss"].mean(),
            "deviation": rows["profit_and_loss"].std(),
            "cte": cte(greatest, level),
            "cost": rows["cost"].mean(),
            "tail_loss": cte(-rows["profit_and_loss"].to_numpy(), _TAIL),
            "earnings_deviation": np.sqrt(earnings.var(axis=1).mean()),
            "turnover": case.trades.turnover.mean() if case.trades else 0.0,
            "reserve": float(figures.get("aggregate_reserve", np.nan)),
            "capital": float(figures.get(C3_CAPITAL, tail_capital(greatest, level))),
        }

    def _with_reductions(self, table: pd.DataFrame) -> pd.DataFrame:
        """As shares of the unhedged variance, and of its CTE above the Working Reserve."""
        unhedged = table.iloc[0]
        excess = unhedged["cte"] - self.terms.held.working_reserve
        left = table["deviation"] / (unhedged["deviation"] or np.nan)
        table.insert(3, "variance_reduction", 1 - left**2)
        cut = (unhedged["cte"] - table["cte"]) / (excess if excess > 0 else np.nan)
        table.insert(5, "cte_reduction", cut)
        return table


def _distributions(by_scenario: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.DataFrame(
        {"strategy": name, "measure": measure}
        | {f"percentile_{p}": np.percentile(rows[measure], p) for p in _PERCENTILES}
        for name, rows in by_scenario.items()
        for measure in ("profit_and_loss", "greatest_present_value")
    )
