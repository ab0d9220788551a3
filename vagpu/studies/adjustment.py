"""VM-21 3.I: a valuation up to three months early, adjusted to the valuation date."""

from vagpu.core.errors import setting_error
from vagpu.core.memory import Memory
from vagpu.core.warning import warn
from vagpu.economy.curves import by_tenor
from vagpu.engine.projector import Progress
from vagpu.run.idle import warn_of_idle_inputs
from vagpu.run.inputs import Inforce, Inputs, load_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.studies.movement.ageing import Ageing
from vagpu.studies.movement.run_files import full_data
from vagpu.studies.movement.steps import BEFORE, Movement
from vagpu.studies.roll.outlook import months_later

_MOST_MONTHS = 3
_NEAR = 0.05  # of the cash value; our own threshold, as the standard sets none


def months_early(inputs: Inputs) -> int:
    early, date = inputs.settings.valuation_date, inputs.settings.adjustment.date
    allowed = [months_later(early, months) for months in range(1, _MOST_MONTHS + 1)]
    if date not in allowed:
        cause = "is required" if date is None else f"is {date}"
        cause += f"; VM-21 3.I allows three months from {early}: {', '.join(map(str, allowed))}"
        raise setting_error("adjustment.date", cause)
    return allowed.index(date) + 1


def adjust(run_file: RunFile, inforce: Inforce, progress: Progress | None) -> Results:
    """The early results, with the table `movement` and each figure as adjusted."""
    memory, movement = Memory(), Movement(progress)
    early = load_inputs(run_file, inforce, for_standard=True, memory=memory)
    warn_of_idle_inputs(early, "adjust")
    given = early.settings.adjustment
    with run_file.naming_problems():
        ageing = Ageing(early, months_early(early), full_data(run_file), memory)
        levels = ageing.levels(given.returns, "adjustment.returns")
    results = movement.value(BEFORE, early)
    movement.add("time", ageing.along())
    movement.add("fund_returns", ageing.along(levels))
    changes = by_tenor(given.yield_changes) if given.yield_changes else None
    movement.add("rates", ageing.along(levels, changes) if changes else None)
    if not changes:
        warn("adjustment.yield_changes is not given, so yields stay those of the early date.")
    projected = movement.levels["rates"]
    if given.cash_surrender_value is not None:
        if not projected["cash_surrender_value"]:
            cause = "cannot scale a block that has no cash value"
            with run_file.naming_problems():
                raise setting_error("adjustment.cash_surrender_value", cause)
        scale = given.cash_surrender_value / projected["cash_surrender_value"]
        movement.levels["actual_cash_value"] = {key: scale * it for key, it in projected.items()}
        if abs(scale - 1) > _NEAR:
            warn(
                f"adjustment.cash_surrender_value is {scale - 1:+.1%} from the projected one. "
                "Scaling by so much may not be appropriate; value the later inforce instead."
            )
    table = movement.table()
    first, last = (table.iloc[row].drop("step") for row in (0, -1))
    summary = results.summary | {
        "adjusted_to": str(given.date),
        **{f"adjusted_{key}": float(it) for key, it in last.items()},
        "adjustment": float(last["aggregate_reserve"] - first["aggregate_reserve"]),
    }
    tables = results.tables | {"movement": table}
    return Results(summary, results.contracts, tables, results.manifest | movement.work)
