"""A CTE estimated from a prior period's inforce: Appendix C of the Academy's March 2004 report."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem, Problems, setting_error, suggestion
from vagpu.core.period import months_since
from vagpu.economy import Scenarios
from vagpu.engine.opening import Opening
from vagpu.engine.projector import Ledger, Progress, Projector
from vagpu.reserves.model import Basis, Model, Outcome
from vagpu.reserves.statutory.cte_amount import requirements
from vagpu.reserves.statutory.cte_exhibits import valued_cte
from vagpu.reserves.statutory.tail import cte
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, check_settings, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.stress import after_returns

_RISK_LINES = ("death_claims", "living_claims", "unamortized_surrender_charge")
_LARGEST_MISS = 0.1  # of the account value, before the roll-forward is doubted


def estimate(
    prior: RunFile,
    current: RunFile,
    inforces: tuple[Inforce, Inforce],
    given: Mapping[str, Any],
    progress: Progress | None,
) -> Results:
    """The keys in `given` that are not None replace those of the current `[estimate]`."""
    given = {key: value for key, value in given.items() if value is not None}
    if given.keys() & {"market_change", "returns"}:
        given = {"market_change": None, "returns": None} | given
    current = current.changed({f"estimate.{key}": value for key, value in given.items()})
    checked = check_settings(current)
    settings = checked.settings.estimate
    with current.naming_problems():
        if settings.market_change is None and settings.returns is None:
            cause = "needs market_change or returns, unless --market-change or --return gives one"
            raise setting_error("estimate", cause)
        if settings.market_change is None and "shocks" in given:
            raise setting_error("estimate.shocks", "are for the Interpolation Method alone")
        runs = (
            load_inputs(prior.changed({"estimate": None}), inforces[0]),
            load_inputs(checked, inforces[1]),
        )
        warn_of_idle_inputs(runs[1], "estimate")
        if settings.market_change is not None:
            return _interpolation_method(*runs, settings.market_change, settings.shocks, progress)
        return _informed_projection_method(*runs, settings.returns or {}, progress)


def _interpolation_method(
    prior: Inputs,
    current: Inputs,
    change: float,
    shocks: Sequence[float],
    progress: Progress | None,
) -> Results:
    """`change` is the return on the variable funds between the two dates."""
    _require_comparable(prior, current)
    shocks = sorted({0.0, *shocks})
    model, now = prior.model(progress), current.model(progress)
    funds = np.ones(len(prior.catalogue.funds))
    models = {it: replace(model, block=after_returns(model.block, funds + it)) for it in shocks}
    outcomes = {shock: valued_cte(shocked)[1] for shock, shocked in models.items()}
    values = outcomes[0.0].tables["scenarios"]
    nearest = int((values["greatest_present_value"] - outcomes[0.0].summary["cte"]).abs().argmin())
    steps = max(int(values["year"].iloc[nearest]), 1) * 12 // model.months_per_step
    path = jax.tree.map(lambda series: series[..., :steps, nearest : nearest + 1], model.market)
    table = pd.DataFrame(
        {
            "shock": shocks,
            "cte": [outcomes[shock].summary["cte"] for shock in shocks],
            "working_reserve": [models[shock].opening.working_reserve.sum() for shock in shocks],
            "risk_elements": [_risk_elements(models[shock], path) for shock in shocks],
        }
    )
    if not (table["risk_elements"] > 0).all():
        cause = f"scenario {nearest + 1} has no Risk Elements at some shock, so there is no ratio"
        raise InputError(Problem("Interpolation Method", cause))
    table["ratio"] = (table["cte"] - table["working_reserve"]) / table["risk_elements"]
    ratio = float(np.polynomial.Polynomial.fit(shocks, table["ratio"], len(shocks) - 1)(change))
    risk_elements = _risk_elements(now, path)
    parts: dict[str, Any] = {
        "scenario": nearest + 1,
        "ratio": ratio,
        "risk_elements": risk_elements,
    }
    parts["estimated_cte"] = float(
        now.opening.working_reserve.sum() + max(ratio * risk_elements, 0)
    )
    outcome = Outcome(parts, {}, {"interpolation": table}, outcomes[0.0].warnings)
    return _results(prior, current, now, "interpolation", outcome, model.projector)


def _risk_elements(model: Model, path: Any) -> float:
    """Death and living benefits, and the surrender charge that is amortized, along one scenario."""
    ledger = next(model.projector.ledgers(model.block.as_one_group(), path, _RISK_LINES))
    death, living, unamortized = (ledger[line][:, 0] for line in _RISK_LINES)
    amortized = -np.diff(unamortized, prepend=model.opening.surrender_charge.sum())
    growth = 1 + path.earned_rate[:, 0]
    return float(((death * np.sqrt(growth) + living + amortized) / growth.cumprod()).sum())


def _informed_projection_method(
    prior: Inputs,
    current: Inputs,
    returns: Mapping[str, float],
    progress: Progress | None,
) -> Results:
    """`returns` are each index's, between the two dates. Contracts issued since are new sales."""
    months = _require_comparable(prior, current)
    now = current.model(progress)
    if months % now.months_per_step:
        cause = f"should divide the {months} months between the two valuation dates"
        raise setting_error("projection.step", cause)
    if prior.settings.reserve.group_by or current.settings.reserve.group_by:
        raise setting_error("reserve.group_by", "is not allowed by the Informed Projection Method")
    if prior.block.has_segments or current.block.has_segments:
        raise setting_error("segments", "have no rule in the Informed Projection Method of AG 43")
    if missing := prior.settings.assets.tenors - current.scenarios.yields.keys():
        raise setting_error("assets.tenor", f"should be the prior run's, {missing.pop():g}")
    steps, lines = months // now.months_per_step, ("separate_account", "fixed_account")
    spliced = replace(prior, scenarios=_after_observed(current.scenarios, prior, returns, months))
    ledger = next(replace(spliced.model(progress), projector=now.projector).ledgers(*lines))
    separate, liability, charge = (
        ledger[line][steps - 1, :1]
        for line in (lines[0], "general_account_reserve", "unamortized_surrender_charge")
    )
    ledger = {line: amounts[steps:] for line, amounts in ledger.items()}
    in_account = separate + liability
    none = [0 * charge] * 3  # guarantee, segments and their options
    opening = Opening(in_account, separate, liability, charge, in_account - charge, *none)
    ledger, opening, sales = _with_new_sales(now, prior.settings.valuation_date, ledger, opening)
    rolled = now.with_same_block(opening_by_group=opening)
    projected = float(
        cte(requirements(rolled, 0, ledger, Basis()).max(axis=0), now.reserve.cte_level)
    )
    account_value = float((opening.separate_account + opening.fixed_account)[0])
    actual = float((now.opening.separate_account + now.opening.fixed_account).sum())
    parts = {
        "new_sales": sales,
        "projected_account_value": account_value,
        "projected_cte": projected,
        "estimated_cte": actual - (account_value - projected),
    }
    outcome = Outcome(parts, {}, {})
    if abs(account_value - actual) > _LARGEST_MISS * actual:
        outcome.warnings.append(
            f"The prior block rolls forward to an account value of {account_value:,.0f}, against "
            f"{actual:,.0f} actual, so the estimate is doubtful. Returns are decimals: 4% is 0.04."
        )
    return _results(prior, current, now, "informed_projection", outcome, now.projector)


def _after_observed(
    scenarios: Scenarios, prior: Inputs, returns: Mapping[str, float], months: int
) -> Scenarios:
    """Observed returns are spread evenly, and yields move in a straight line between the dates."""
    followed = {index for fund in prior.catalogue.funds.values() for index, _ in fund.proxy}
    problems = Problems()
    for index in sorted(followed ^ returns.keys()):
        unknown = f"no fund of the prior run follows it; {suggestion(index, sorted(followed))}"
        cause = "is required" if index in followed else unknown
        problems += setting_error(f"estimate.returns.{index}", cause).problems
    problems.raise_any()
    if missing := followed - scenarios.growth.keys():
        raise setting_error("funds", f"should follow {missing.pop()}, as the prior run's do")
    growth = {
        index: np.insert(paths, [0] * months, (1 + returns.get(index, 0.0)) ** (1 / months), axis=1)
        for index, paths in scenarios.growth.items()
    }
    yields = {}
    for tenor, paths in scenarios.yields.items():
        start = prior.scenarios.yields.get(tenor, paths)[0, 0]
        observed = np.linspace(start, paths[0, 0], months, endpoint=False)
        yields[tenor] = np.insert(paths, [0] * months, observed, axis=1)
    return Scenarios(scenarios.count, scenarios.months + months, growth, yields)


def _with_new_sales(
    now: Model, since: datetime.date, ledger: Ledger, opening: Opening
) -> tuple[Ledger, Opening, int]:
    issued = now.inforce.dates("issue_date")[now.block.records]
    sold = np.flatnonzero(issued > np.datetime64(since))
    if not len(sold):
        return ledger, opening, 0
    sales = replace(now, block=now.block.select(sold))
    added = next(sales.ledgers())
    ledger = {line: ledger[line] + added[line] for line in added}
    return ledger, jax.tree.map(np.add, opening, sales.opening_by_group), len(sold)


def _require_comparable(prior: Inputs, current: Inputs) -> int:
    """The months between them."""
    dates = [np.datetime64(it.settings.valuation_date, "D") for it in (prior, current)]
    months = int(months_since(np.array(dates[0]), dates[1]))
    if months < 1:
        raise setting_error("valuation_date", "should be a month or more after the prior run's")
    for inputs in (prior, current):
        with inputs.run_file.naming_problems():
            _require_plain_cte(inputs)
    for key, value in prior.settings.reserve:
        if value != getattr(current.settings.reserve, key):
            raise setting_error(f"reserve.{key}", f"should be the prior run's, {value!r}")
    shapes = [
        (it.settings.projection.step, [*it.catalogue.funds], [*it.agreements], it.context.tenors)
        for it in (prior, current)
    ]
    if shapes[0] != shapes[1]:
        cause = "should have the prior run's step, funds, treaties and annuity purchase tenors"
        raise InputError(Problem(current.run_file.name, cause))
    return months


def _require_plain_cte(inputs: Inputs) -> None:
    settings = inputs.settings
    if "cte" not in settings.rules.parts or settings.alternative_methodology:
        cause = 'should be "cte" or "ag43", all modelled: these methods estimate a CTE Amount'
        raise setting_error("standard", cause)
    if inputs.run_file.data.get("hedging"):
        raise setting_error("hedging", "cannot be rolled forward by these methods")
    if settings.stress.changes:
        raise setting_error("stress", "cannot be rolled forward by these methods")
    for name in (name for name, agreement in inputs.agreements.items() if agreement.is_whole):
        raise setting_error(f"reinsurance.{name}.form", "cannot be rolled forward by these methods")


def _changes_left_out(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    """Both methods project the prior inforce on the prior run file's terms."""
    changed = [key for key in ("assumptions", "funds") if before[key] != after[key]]
    for table in ("products", "reinsurance"):
        terms = before[table].items()
        changed += [f"{table}.{name}" for name, it in terms if after[table].get(name, it) != it]
    if changed:
        yield (
            f"The run files differ in {', '.join(changed)}. The prior block keeps its own, so the "
            "estimate does not measure that change."
        )


def _results(
    prior: Inputs, current: Inputs, now: Model, method: str, outcome: Outcome, worked: Projector
) -> Results:
    summary = {
        "method": method,
        "prior_valuation_date": prior.settings.valuation_date.isoformat(),
        "valuation_date": now.valuation_date.isoformat(),
        "account_value": float(now.opening.account_value.sum()),
        "cash_surrender_value": float(now.opening.cash_surrender_value.sum()),
        **outcome.summary,
    }
    before, after = describe_inputs(prior), describe_inputs(current)
    manifest = after | {
        "before": {key: before[key] for key in ("input_hashes", "run_file")},
        "contract_steps": worked.contract_steps,
        "projection_seconds": worked.seconds,
        "warnings": [*_changes_left_out(before["run_file"], after["run_file"]), *outcome.warnings],
    }
    return Results(summary, pd.DataFrame({"contract_id": []}), outcome.tables, manifest)
