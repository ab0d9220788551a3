"""What VM-21 changes in the company's own basis: revenue sharing, PIMR and the guardrail."""

from dataclasses import replace

import equinox as eqx
import numpy as np
from jaxtyping import Float

from vagpu.assets.credit import CreditTable
from vagpu.assets.general_account import by_group, shares_of
from vagpu.assets.settings import AssetSettings
from vagpu.assumptions.revenue_sharing import NamedLimits
from vagpu.contracts.contract import Batch, Contract
from vagpu.core.errors import setting_error
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.edition import Edition
from vagpu.reserves.vm21.settings import Vm21Settings


def with_revenue_sharing_limits(model: Model, edition: Edition) -> Model:
    """4.A.5.f, whatever `assumptions.revenue_sharing.limits` says."""
    limits = NamedLimits().parse(edition.rules["revenue_sharing"], model.context, "")

    def limited(batch: Batch) -> Contract:
        shared = np.broadcast_to(limits, (len(batch.positions), *limits.shape))
        return eqx.tree_at(lambda c: c.assumptions.revenue_sharing.limits, batch.contracts, shared)

    return replace(model, block=model.block.with_contracts(limited))


def allocated_pimr(model: Model, settings: Vm21Settings) -> Float[np.ndarray, " group"]:
    """4.D.1.a. One amount is shared by account value."""
    if isinstance(settings.pimr, dict):
        return np.nan_to_num(by_group(model, settings.pimr, "vm21.pimr"))
    return settings.pimr * shares_of(model.opening_by_group.account_value)


def with_pimr_in_starting_assets(model: Model, pimr: np.ndarray) -> Model:
    """4.D.1.a. Starting assets that the run file gives include it already."""
    given = model.assets.starting_assets
    if not pimr.any() or not isinstance(given, dict | None):
        return model
    amounts = model.opening_by_group.working_reserve + pimr
    starting = dict(zip(model.block.group_names, amounts.tolist(), strict=True)) | (given or {})
    return replace(model, assets=model.assets.model_copy(update={"starting_assets": starting}))


def guardrail_strategy(
    assets: AssetSettings, settings: Vm21Settings, edition: Edition
) -> AssetSettings | None:
    """4.D.4.b: purchases of the same life, of the prescribed quality. None without their spread."""
    is_tabulated = assets.credit is not None and CreditTable(assets.credit).has_spreads
    spread, is_level = settings.guardrail_spread, assets.earned_rate is not None
    if spread is not None and (is_tabulated or is_level):
        cause = "assets.credit has spreads" if is_tabulated else "assets.earned_rate is given"
        raise setting_error("vm21.guardrail_spread", f"has no use, as {cause}; remove it")
    if is_level or (spread is None and not is_tabulated):
        return None
    quality = edition.rules["guardrail"] if is_tabulated else None
    strategy = assets.model_copy(update={"quality": quality, "spread": spread, "default_cost": 0.0})
    strategy.net_spreads(1)  # refuses a table that lacks the prescribed ratings
    return strategy


def guardrail_warnings(assets: AssetSettings, guardrail: AssetSettings | None) -> list[str]:
    if assets.earned_rate is not None:
        return [
            "New money earns a level assets.earned_rate. VM-21 4.D.4.a needs each scenario's "
            "Treasury yields, and the guardrail of 4.D.4.b was not applied."
        ]
    if guardrail is None and (assets.net_spreads(len(assets.spread or [0])) > 0).any():
        return [
            "The reinvestment guardrail of VM-21 4.D.4.b was not applied. Give a table "
            "assets.credit with spreads, or vm21.guardrail_spread."
        ]
    return []


def contract_counts(model: Model) -> Float[np.ndarray, " group"]:
    """Records count by their weights."""
    block = model.block
    each = (
        np.bincount(block.group[batch.positions], batch.contracts.weight, len(block.group_names))
        for batch in block.batches
    )
    return np.sum(list(each), axis=0)
