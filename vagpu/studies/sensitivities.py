"""The gradient of the reported reserve by every input, and each contract's share of it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vagpu.core.errors import InputError, Problem, setting_error, suggestion
from vagpu.core.memory import Memory
from vagpu.core.workers import in_order
from vagpu.engine.projector import Progress
from vagpu.reserves.standard import Standard
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile, join_key
from vagpu.run.standards import prepare_standard
from vagpu.run.valuation import value_model
from vagpu.studies.gradient.parameters import Parameter, Table, parameters_of, with_values
from vagpu.studies.gradient.roughness import rough_slopes
from vagpu.studies.gradient.slopes import Line, Slope, Slopes

_RESERVE = "aggregate_reserve"
# Blank rows are revalued unasked if all that takes fewer contract-steps than this.
_LITTLE_WORK = 2e10
_SHARED_BY_FUNDS = ("revenue_sharing", "guaranteed_revenue_sharing")


class _Input(NamedTuple):
    """The effect of a relative rise is the derivative times `value`, or else along `scaled`."""

    added: Line
    value: float | None = None
    scaled: Line | None = None


def sensitivities(
    run_file: RunFile, inforce: Inforce, keys: Sequence[str], progress: Progress | None
) -> Results:
    inputs = load_inputs(run_file, inforce, for_standard=True, memory=Memory())
    warn_of_idle_inputs(inputs, "sensitivities")
    with run_file.naming_problems():
        listed = _chosen(inputs, keys)
        model = inputs.model(progress)
        standard = prepare_standard(inputs, model)
        if other := standard.other_inforce(inputs.settings):
            raise setting_error(
                other, "is not the inforce, so it has no gradient; use `vagpu sweep`"
            )
        if not keys and type(standard).reserve is Standard.reserve:
            cause = "has no formula to differentiate; name inputs to revalue, or use `vagpu sweep`"
            raise setting_error("standard", cause)
        results = value_model(inputs, model, standard=standard)
        figures = [*(name for name in standard.parts if name in results.summary), _RESERVE]
        hedging = inputs.settings.hedging
        is_trained = hedging.strategy is not None and hedging.method == "proxy"
        is_little = 2 * len(listed) * model.projector.contract_steps < _LITTLE_WORK
        may_revalue = bool(keys) or (is_little and not is_trained)
        slopes = Slopes(inputs, standard, [{name: 1.0} for name in figures])
        kinks = list(standard.kinks(standard.valued)) if standard.valued else []
        # One input is read while another is projected. More at once would only take memory.
        found = in_order(
            lambda it: _row(it, slopes, may_revalue, figures, kinks),
            listed,
            min(inputs.settings.engine.threads or 2, 2),
        )
        rows = [row for row in found if row]
    table = _ranked(rows, figures)
    summary = results.summary | {"differentiated_amount": results.summary[_RESERVE]}
    contracts = results.contracts
    if slopes.adjoint is not None:
        contributions = slopes.adjoint.contributions()
        summary["not_from_contracts"] = summary[_RESERVE] - float(contributions.sum())
        contracts = contracts.assign(marginal_contribution=contributions)
    manifest = results.manifest | {
        "contract_steps": model.projector.contract_steps,
        "projection_seconds": model.projector.seconds,
        "warnings": [*results.warnings, *_limits(table, kinks), *rough_slopes(model.block)],
    }
    return Results(summary, contracts, results.tables | {"sensitivities": table}, manifest)


def _chosen(inputs: Inputs, keys: Sequence[str]) -> list[_Input]:
    parameters, tables = parameters_of(inputs)
    known = {key: _of_table(inputs, key, it) for key, it in tables.items()}
    known |= {key: _of_keys(inputs, parameters, key, [key]) for key in parameters}
    unlisted = {key for key, it in parameters.items() if not it.is_given}
    for name in _SHARED_BY_FUNDS:
        each = [join_key(("funds", fund, name)) for fund in inputs.catalogue.offered]
        if (
            len(each) > 1
            and set(each) <= parameters.keys()
            and len({float(parameters[it].value) for it in each}) == 1
        ):
            known[f"funds.*.{name}"] = _of_keys(inputs, parameters, f"funds.*.{name}", each)
            unlisted |= set(each)
    for key in (key for key in keys if key not in known):
        raise InputError(
            Problem(
                "input", f"{key} is not a continuous input of this run; {suggestion(key, known)}"
            )
        )
    return [known[key] for key in dict.fromkeys(keys) or known if keys or key not in unlisted]


def _of_keys(inputs: Inputs, known: Mapping[str, Parameter], name: str, keys: list[str]) -> _Input:
    """These keys have one value."""
    value, is_shift = known[keys[0]].value, known[keys[0]].move is not None

    def line(size: float, moved: Callable[[float], np.ndarray]) -> Line:
        return Line(name, size, lambda h: with_values(inputs, known, dict.fromkeys(keys, moved(h))))

    # A list of surrender charges ends where they do, so its zeros stay.
    in_use = value != 0 if name.endswith("surrender_charge.rates") else 1.0
    added = line(
        1.0 if is_shift and ".yield." not in name else float(np.abs(value).max()),
        lambda h: value + h * in_use,
    )
    if is_shift:
        return _Input(added, 1.0 if name.endswith((".level", ".volatility")) else None)
    if np.ptp(value) == 0:
        return _Input(added, float(value.flat[0]))
    return _Input(added, scaled=line(1.0, lambda h: value * (1 + h)))


def _of_table(inputs: Inputs, key: str, table: Table) -> _Input:
    added = Line(key, 0.01, lambda h: table.move(inputs, 0.0, h))
    return _Input(added, scaled=Line(key, 1.0, lambda h: table.move(inputs, h, 0.0)))


def _row(
    listed: _Input,
    slopes: Slopes,
    may_revalue: bool,
    figures: list[str],
    kinks: list[tuple[str, str]],
) -> dict[str, Any] | None:
    """The effect is of a 1% relative rise; or of one basis point, for an input with no scale."""
    if (slope := slopes.along(listed.added, may_revalue)) is None:
        return None
    derivative = slope.by_row[-1]
    change, effect = "1 basis point", derivative / 10_000
    if listed.value:
        change, effect = "1% relative", derivative * listed.value / 100
    elif (
        listed.scaled
        and derivative == derivative
        and (scaled := slopes.along(listed.scaled, may_revalue))
    ):
        change, effect = "1% relative", scaled.by_row[-1] / 100
    row = {"input": listed.added.key, "derivative": derivative, "change": change, "effect": effect}
    row |= dict(zip(figures[:-1], slope.by_row, strict=False))
    if slope.trades_fixed is not None:
        row["with_trades_fixed"] = slope.trades_fixed[-1]
    return row | {"note": " ".join(filter(None, [_why_zero(slope, kinks), slope.note]))}


def _why_zero(slope: Slope, kinks: list[tuple[str, str]]) -> str:
    if slope.by_row[-1] != 0:
        return ""
    held = [cause for figure, cause in kinks if figure == _RESERVE]
    if held:
        return f"Zero: a small change reaches nothing that decides the reserve, and {held[0]}."
    return "Zero: a small change reaches nothing that decides the reserve."


def _ranked(rows: list[dict[str, Any]], figures: list[str]) -> pd.DataFrame:
    has_trades = any("with_trades_fixed" in row for row in rows)
    columns = [
        "input",
        "derivative",
        "change",
        "effect",
        *figures[:-1],
        *["with_trades_fixed"] * has_trades,
        "note",
    ]
    table = pd.DataFrame(rows, columns=columns)
    return table.sort_values(
        "effect", key=np.abs, ascending=False, kind="stable", ignore_index=True
    )


def _limits(table: pd.DataFrame, kinks: list[tuple[str, str]]) -> Iterator[str]:
    for figure, cause in kinks:
        yield f"The slopes of {figure} hold only while {cause}."
    if blank := int(table["derivative"].isna().sum()):
        yield (
            f"{blank} of the {len(table)} sensitivities are blank, and their notes say why. "
            "Name those that you want (--input KEY), and each is found by revaluing."
        )
