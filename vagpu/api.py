"""The functions that take run files and give results, and can write a result folder.

They share these arguments. `run` is a run file's path, or a mapping of the same shape. `inforce`, a
path or a DataFrame, replaces its inforce file. `overrides` maps dotted keys to values; None removes
a key. `out` names a result folder to write. `progress` is called with the contract-steps done so
far and their total. Bad input raises InputError.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from vagpu.core.command import command
from vagpu.core.errors import InputError, Problem
from vagpu.core.memory import Memory
from vagpu.core.users_code import naming_faults
from vagpu.engine.checkpoints import Checkpoints
from vagpu.engine.projector import Progress
from vagpu.report.documents import add_documents, keep_edited, write_trace
from vagpu.run import explanation
from vagpu.run.delivery import deliver
from vagpu.run.exhibits import value_with_exhibits
from vagpu.run.greeks import price_run, with_grid
from vagpu.run.hedge_study import study_hedges
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, load_inputs
from vagpu.run.results import Results, write_results
from vagpu.run.run_file import RunSource, join_key, read_run_file
from vagpu.run.standards import prepare_standard
from vagpu.run.valuation import check_run
from vagpu.studies import adjustment, attribution, compression, estimates
from vagpu.studies.checks import check_studies
from vagpu.studies.comparison.compare import compare as _compare
from vagpu.studies.forecast import nested
from vagpu.studies.loaded import LoadedModel
from vagpu.studies.optimal_hedge.study import optimize_hedges, write_run_file
from vagpu.studies.prudent import lapses, margins, mortality
from vagpu.studies.prudent.mortality_files import write_mortality
from vagpu.studies.roll.results import Roll
from vagpu.studies.sensitivities import sensitivities as _sensitivities
from vagpu.studies.sweep import grid_of
from vagpu.studies.sweep import sweep as _sweep

Overrides = Mapping[str, Any] | None
Out = str | Path | None


def _delivered(
    name: str,
    out: Out,
    work: Callable[[Checkpoints | None], Results],
    more_files: Callable[[Results, Path, Path], None] | None = None,
) -> Results:
    def named(checkpoints: Checkpoints | None) -> Results:
        with naming_faults():
            return work(checkpoints)

    def write(results: Results, folder: Path) -> None:
        write_results(results, folder)
        if more_files is not None:
            more_files(results, folder, Path(out or folder))
        add_documents(results, folder)

    return deliver(name, out, named, write, keep_edited)


def check(run: RunSource, *, inforce: Inforce = None, overrides: Overrides = None) -> pd.DataFrame:
    """Validate every input and project nothing. Returns the block's totals by product."""
    return reconcile(run, inforce=inforce, overrides=overrides)["totals"]


@command()
def reconcile(
    run: RunSource, *, inforce: Inforce = None, overrides: Overrides = None
) -> dict[str, pd.DataFrame]:
    """`check`, with every table that `vagpu check` prints.

    `totals` and `empty_accounts` are by product, and `cost` estimates time and memory.
    `control_totals`, `left_out`, `left_out_rows` and `cash_value_differences` are there
    if the run has them.
    """
    run_file = read_run_file(run, overrides)
    grid_of(run_file, {})  # One past the limit is refused before anything is read.
    return check_run(run_file, inforce, check_studies)


@command(keeps_warnings=True)
def value(
    run: RunSource,
    *,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """Value a block. A stopped run goes on from its finished chunks if given the same `out`.

    `run` is a run file's path, or a mapping of the same shape. `inforce` replaces its inforce file.
    `overrides` maps dotted keys to values; None removes a key. `out` names a folder to write.
    `progress` is called with the contract-steps done and their total. Bad input raises InputError.
    """
    run_file = read_run_file(run, overrides)
    return _delivered(
        "run", out, lambda saved: value_with_exhibits(run_file, inforce, progress, saved)
    )


def load(run: RunSource, *, inforce: Inforce = None, overrides: Overrides = None) -> LoadedModel:
    """Read and check a run, to `evaluate` it as a JAX function of its `parameters`."""
    with command(keeps_warnings=True) as heard:
        run_file = read_run_file(run, overrides)
        inputs = load_inputs(run_file, inforce, for_standard=True, memory=Memory())
        prepare_standard(inputs, inputs.model())
        warn_of_idle_inputs(inputs, "run")
    return LoadedModel(inputs, list(heard.warnings))


@command()
def explain(
    run: RunSource,
    *,
    scenario: int | Literal["standard"],
    contract: str | None = None,
    prescribed: bool = False,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
) -> pd.DataFrame:
    """Every cash flow of one contract, or else of the whole block, step by step in one scenario.

    Scenarios count from 1, and "standard" is the Standard Scenario of AG 43. `prescribed` takes the
    assumptions of VM-21 Section 6.C. `out` names a file: a workbook if it ends in .xlsx, else CSV.
    """
    inputs = load_inputs(read_run_file(run, overrides), inforce)
    with inputs.run_file.naming_problems(), naming_faults():
        table = explanation.explain(inputs, scenario, contract, prescribed)
    if out is not None:
        facts = [
            "The whole block" if contract is None else f"Contract {contract}",
            "the Standard Scenario" if scenario == "standard" else f"scenario {scenario}",
            *["on prescribed assumptions"] * prescribed,
        ]
        write_trace(table, Path(out), ", ".join(facts) + ". Amounts are in dollars.")
    return table


@command(keeps_warnings=True)
def greeks(
    run: RunSource,
    *,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
    grid: Mapping[str, Sequence[float]] | None = None,
    since: RunSource | None = None,
    inforce_before: Inforce = None,
) -> Results:
    """The guarantees' risk-neutral value (claims less rider fees), Greeks and fair rider fee.

    `tables["greeks"]` has the block's figures by index and by tenor, and `contracts` each one's.
    Held hedges add `net_greeks` and `closing_trades`. `grid` has lists for `[fair_value.grid]`, and
    adds `shock_grid`. `since`, an earlier run that also takes the overrides, adds
    `profit_and_loss`.
    """
    run_file = with_grid(read_run_file(run, overrides), grid or {})
    if since is None and inforce_before is not None:
        raise InputError(Problem("inforce_before", "needs an earlier run file; give `since`"))
    earlier = None if since is None else (read_run_file(since, overrides), inforce_before)
    return _delivered(
        "greeks", out, lambda saved: price_run(run_file, inforce, progress, saved, earlier)
    )


@command(keeps_warnings=True)
def hedge(
    run: RunSource,
    *,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
    optimize: bool = False,
) -> Results:
    """Compare the run's hedging strategy with its alternatives, and with no hedging.

    `tables["strategies"]` has a row for each. `optimize` adds the best hedge that
    `[hedging.optimize]` allows, fitted on other scenarios. Its run file is `optimized.toml` in
    `out`, and the text of that is `manifest["optimized_run_file"]`.
    """
    run_file = read_run_file(run, overrides)
    if optimize:
        search = functools.partial(optimize_hedges, run_file, inforce, progress)
        return _delivered("hedge", out, search, functools.partial(write_run_file, inforce))
    return _delivered("hedge", out, lambda saved: study_hedges(run_file, inforce, progress, saved))


@command(keeps_warnings=True)
def sensitivities(
    run: RunSource,
    *,
    inputs: Sequence[str] = (),
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`value`, with `tables["sensitivities"]` and each contract's `marginal_contribution`.

    `inputs` keeps the table to these keys, and revalues any that cannot be differentiated.
    """
    run_file = read_run_file(run, overrides)
    return _delivered(
        "sensitivities", out, lambda _: _sensitivities(run_file, inforce, inputs, progress)
    )


@command(keeps_warnings=True)
def sweep(
    run: RunSource,
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    stresses: Sequence[str] = (),
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`tables["sweep"]` has a row for each combination of the values in `vary` and each stress.

    `vary` replaces the run file's `[sweep.vary]`. With no grid and no `stresses`, the table has the
    standard stresses and those that the run file names.
    """
    run_file = read_run_file(run, overrides)
    return _delivered(
        "sweep", out, lambda _: _sweep(run_file, inforce, vary or {}, stresses, progress)
    )


@command(keeps_warnings=True)
def attribute(
    before: RunSource,
    after: RunSource,
    *,
    inforce_before: Inforce = None,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """The value of `after`, with the change by cause in `tables["movement"]`.

    `tables["attribution"]` has its subtotals. Overrides apply to both run files.
    """
    runs = [read_run_file(it, overrides) for it in (before, after)]
    inforces = (inforce_before, inforce)
    return _delivered(
        "attribute", out, lambda _: attribution.attribute(runs[0], runs[1], inforces, progress)
    )


@command(keeps_warnings=True)
def adjust(
    run: RunSource,
    *,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`value`, then adjusted by up to three months as `[adjustment]` states: VM-21 3.I."""
    run_file = read_run_file(run, overrides)
    return _delivered("adjust", out, lambda _: adjustment.adjust(run_file, inforce, progress))


@command(keeps_warnings=True)
def compare(
    ours: RunSource,
    theirs: RunSource | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`tables["differences"]`, largest first, and in `tables["partings"]` where each begins.

    `ours` is a result folder or a run file. `theirs` is the same, or another system's table of
    contracts or cash flows, whose headers `columns` gives for our names. Overrides apply to `ours`.
    """
    mapped = {join_key(["compare", "columns", name]): it for name, it in (columns or {}).items()}
    changes = {**(overrides or {}), **mapped}
    return _delivered("compare", out, lambda _: _compare(ours, theirs, inforce, changes, progress))


@command(keeps_warnings=True)
def roll(
    run: RunSource,
    *,
    months: int = 12,
    path: str = "plan",
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
) -> Results:
    """Age the block along the planning path of `[forecast]`, or along a `path` that it names.

    `out` gets `valuation.toml` and its inputs at the later date. `tables["roll_flows"]` has the
    general account's cash on the way.
    """
    ageing = Roll(read_run_file(run, overrides), inforce, months, path)
    return _delivered("roll", out, lambda _: ageing.results(), ageing.write)


@command(keeps_warnings=True)
def forecast(
    run: RunSource,
    *,
    years: int = 5,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`tables["forecast"]` has the summary of `value` for each path of `[forecast]` and year end.

    `tables["earnings"]` has each year's earnings, and `tables["paths"]` their present values.
    `progress` counts valuations. A stopped forecast goes on from them if given the same `out`.
    """
    run_file = read_run_file(run, overrides)
    return _delivered(
        "forecast", out, lambda saved: nested.forecast(run_file, inforce, years, progress, saved)
    )


@command(keeps_warnings=True)
def compress(
    run: RunSource,
    *,
    points: int | None = None,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`value`, with at most this many `tables["model_points"]` and the error that they make.

    `points` replaces the run file's `compression.points`.
    """
    run_file = read_run_file(run, overrides)
    return _delivered(
        "compress", out, lambda _: compression.compress(run_file, inforce, points, progress)
    )


@command(keeps_warnings=True)
def estimate(
    prior: RunSource,
    current: RunSource,
    *,
    market_change: float | None = None,
    shocks: Sequence[float] | None = None,
    returns: Mapping[str, float] | None = None,
    inforce_before: Inforce = None,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """The current CTE from the prior inforce, with no stochastic run of the current one.

    `market_change`, within `shocks`, asks for the Interpolation Method, and `returns`, by index,
    for the Informed Projection Method. They replace the keys of the current run file's
    `[estimate]`. Overrides apply to both run files.
    """
    earlier, later = (read_run_file(run, overrides) for run in (prior, current))
    given = {"market_change": market_change, "shocks": shocks, "returns": returns}
    inforces = inforce_before, inforce
    return _delivered(
        "estimate", out, lambda _: estimates.estimate(earlier, later, inforces, given, progress)
    )


@command(keeps_warnings=True)
def prudent_mortality(
    run: RunSource,
    *,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`value` on the tables that `[prudent.mortality]` gives, which are `tables["mortality"]`."""
    run_file = read_run_file(run, overrides)
    return _delivered(
        "assumptions mortality",
        out,
        lambda _: mortality.prudent_mortality(run_file, inforce, progress),
        write_mortality,
    )


@command(keeps_warnings=True)
def prudent_margins(
    run: RunSource,
    *,
    inforce: Inforce = None,
    overrides: Overrides = None,
    out: Out = None,
    progress: Progress | None = None,
) -> Results:
    """`value` with `[prudent.margins]`; each one's direction and cost is in `tables["margins"]`."""
    run_file = read_run_file(run, overrides)
    return _delivered(
        "assumptions margins", out, lambda _: margins.prudent_margins(run_file, inforce, progress)
    )


@command(keeps_warnings=True)
def lapse_study(
    run: RunSource, *, inforce: Inforce = None, overrides: Overrides = None, out: Out = None
) -> Results:
    """`tables["lapses"]` has actual to expected lapses for the extracts in `[prudent.lapses]`."""
    run_file = read_run_file(run, overrides)
    return _delivered("assumptions lapses", out, lambda _: lapses.lapse_study(run_file, inforce))
