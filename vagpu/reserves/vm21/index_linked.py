"""What VM-21 asks of index-linked contracts: 4.A.4.b.i and 8.D, and their offset to the rest."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from vagpu.contracts.contract import Block
from vagpu.contracts.segments.placing import with_positions
from vagpu.contracts.segments.positions import Position
from vagpu.core.arrays import total
from vagpu.core.errors import Problems, setting_error
from vagpu.engine.projector import Ledger
from vagpu.hedging.index_options import option_positions
from vagpu.reserves.model import Basis, Model, Outcome
from vagpu.reserves.statutory.projection import values_of
from vagpu.reserves.statutory.tail import cte
from vagpu.reserves.vm21.modelled import Modelled
from vagpu.reserves.vm21.reserve import Run

# 4.A.4.b.i.c, by whether the company has credible experience.
LEAST_MARGIN = {True: 0.015, False: 0.2}
# A fall in the requirement within this share of the cash value is rounding.
_ROUNDING = 1e-6


def check_hedge_margins(model: Model) -> None:
    problems = Problems()
    for name, index in model.catalogue.menu.indices.items():
        least = LEAST_MARGIN[index.credible_experience]
        if index.hedged_share and index.hedge_margin < least:
            unless = "" if index.credible_experience else " without credible_experience = true"
            cause = f"is {index.hedge_margin:g}, but VM-21 4.A.4.b.i needs at least {least:g}"
            problems += setting_error(f"indices.{name}.hedge_margin", cause + unless).problems
    problems.raise_any()


def add_exhibits(modelled: Modelled, on_guardrail: bool, outcome: Outcome) -> None:
    model = modelled.model
    outcome.tables["option_positions"] = option_positions(model.block, model.valuation_date)
    outcome.warnings += [
        f"The implied volatility of {name} never moves. VM-21 8.D.2 expects it to follow realised "
        f"volatility, and to rise when the index falls: give indices.{name}.long_term_volatility."
        for name, index in model.catalogue.menu.indices.items()
        if index.opening_variance is None
    ]
    if modelled.settings.disclosures:
        _compare(modelled, Run(Basis(ceded=False, best_efforts=False), on_guardrail), outcome)


def _compare(modelled: Modelled, run: Run, outcome: Outcome) -> None:
    """Each kind is projected once. A ledger is a sum, so the two together need no projection."""
    block, levels = modelled.model.block, (modelled.edition.cte_level, modelled.capital.cte_level)

    def ledger(part: Block) -> Ledger:
        alone = modelled.alone(part.as_one_group())
        return next(alone.projection(alone.model.block, [run]).ledgers())

    def row(part: Block, *ledgers: Ledger) -> dict[str, Any]:
        terms = modelled.alone(part.as_one_group()).group_terms(run, 0)
        values = values_of(terms, jax.tree.map(lambda *each: total(each), *ledgers))
        return {
            "contracts": len(part),
            "cash_surrender_value": float(terms.opening.cash_surrender_value),
            "cte": float(cte(values.floored, levels[0])),
            "unfloored_cte": float(cte(values.unfloored, levels[0])),
            "capital_cte": float(cte(values.floored, levels[1])),
        }

    is_linked = block.holds_segments
    linked = block.select(np.flatnonzero(is_linked))
    ledgers, rows = [ledger(linked)], {}
    if not is_linked.all():
        others = block.select(np.flatnonzero(~is_linked))
        ledgers.append(ledger(others))
        rows = {"Index-linked alone": row(linked, ledgers[0])}
        rows["Others alone"] = row(others, ledgers[1])
    together = row(block, *ledgers)
    if rows:
        table = pd.DataFrame(rows | {"Together": together}).T
        table.loc["Offset"] = (table.iloc[0] + table.iloc[1] - table.iloc[2]).round(2)
        outcome.tables["index_linked_offset"] = _tidy(table)
        outcome.summary["index_linked_offset"] = float(table["cte"].iloc[-1])
    if all(
        it.volatility_basis == "realised" for it in modelled.model.catalogue.menu.indices.values()
    ):
        return
    at_realised = ledger(with_positions(linked, _at_realised))
    realised = row(with_positions(block, _at_realised), at_realised, *ledgers[1:])
    both = {"As assumed": together, "At realised volatility": realised}
    outcome.tables["implied_volatility_test"] = _tidy(pd.DataFrame(both).T)
    # Each against its own cash value, since the options in today's interim values change too.
    excess = [it["capital_cte"] - it["cash_surrender_value"] for it in both.values()]
    if (short := excess[1] - excess[0]) > _ROUNDING * together["cash_surrender_value"]:
        outcome.warnings.append(
            f"With implied volatility at the realised, CTE {100 * levels[1]:g} is {short:,.0f} "
            "further above the cash value. VM-21 8.D.3 allows no such saving outside the safe "
            'harbor of 9.B.5: use volatility_basis = "realised" in [indices].'
        )


def _tidy(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype({"contracts": int}).rename_axis("item").reset_index()


def _at_realised(position: Position) -> Position:
    return replace(position, index=replace(position.index, volatility_basis="realised"))
