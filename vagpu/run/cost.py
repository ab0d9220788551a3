"""A rough estimate of a run's time and memory, made without projecting anything."""

import pandas as pd

from vagpu.core.memory import size_of
from vagpu.core.workers import available_cores
from vagpu.reserves.standard import Standard

# Round figures for one core with AVX2. docs/performance.md has the measurements.
_STEPS_A_SECOND = 100e6
_SECONDS_TO_START, _SECONDS_A_CONTRACT, _SECONDS_AN_ENTRY = 10, 1e-4, 2e-6
_BYTES_TO_START, _BYTES_A_CONTRACT = 6e8, 700
# The most that are alive at once, in a ledger's valuing and in the chunks that wait to be added.
_LEDGERS, _LEDGERS_A_THREAD, _DEALT_LEDGERS = 3, 1, 1.5


def cost_of(standard: Standard) -> pd.DataFrame:
    """A row for the exact run, and under a tolerance one for a run whose first deal meets it."""
    if not (projections := standard.projections().values()):
        return pd.DataFrame()
    model = next(iter(projections)).model
    projector, market = model.projector, model.market
    threads = projector.engine.threads or available_cores()
    entries, lines = market.steps * market.scenarios, max(len(it.lines) for it in projections)
    copies = sum(len(it.block) for it in projections)
    held: float = size_of((market, model.scenarios.growth, model.scenarios.yields))
    held += _BYTES_TO_START + _BYTES_A_CONTRACT * copies
    setting_up = _SECONDS_TO_START + _SECONDS_A_CONTRACT * copies + _SECONDS_AN_ENTRY * entries

    def row(name: str, steps: int, ledgers: float) -> dict[str, object]:
        seconds = setting_up + steps / _STEPS_A_SECOND / min(threads, available_cores())
        memory = held + 8 * entries * lines * ledgers
        return {"run": name, "contract_steps": steps, "seconds": seconds, "bytes": memory}

    exact = sum(it.planned_steps for it in projections)
    rows = [row("exact", exact, _LEDGERS + _LEDGERS_A_THREAD * threads)]
    if projector.tolerance and not (search := standard.search(projector.tolerance)).obstacle:
        rows.append(row("dealt", search.least_steps(), _DEALT_LEDGERS))
    return pd.DataFrame(rows)
