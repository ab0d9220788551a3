"""The run file's `[stress]`: changes laid over the inputs, wherever their values come from."""

import datetime
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
import pydantic

from vagpu.assumptions.dynamic_behaviour import DynamicElection, DynamicLapse, DynamicWithdrawals
from vagpu.assumptions.rate_tables import map_rates, rates_of
from vagpu.contracts.contract import Batch, Block, Contract
from vagpu.contracts.product import Fund
from vagpu.core import usual
from vagpu.core.arrays import without_repeats
from vagpu.core.errors import setting_error
from vagpu.core.settings import Settings
from vagpu.core.usual import Usual
from vagpu.economy import Scenarios
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.settings import PositionSettings
from vagpu.hedging.instruments.stressed import stressed_position
from vagpu.hedging.settings import HedgingSettings
from vagpu.reserves.ag43.indices import CLASS_OF_INDEX, equity_share

# The limits stop 5 or 10 from being taken for a percentage.
Relative = Annotated[float, pydantic.Field(gt=-1, lt=5), Usual(-0.95, 0.95)]
INCONSISTENT_PRICES = "would leave prices inconsistent; change the risk-neutral model's own keys"


class _Target(NamedTuple):
    assumption: str
    kind: type  # the built-in class that has these fields
    fields: tuple[str, ...]
    most: float = np.inf


_TARGETS = {
    "mortality": _Target("mortality", object, ("multiplier",)),
    "lapse": _Target("lapse", DynamicLapse, ("rate",), most=1.0),
    "lapse_slope": _Target("lapse", DynamicLapse, ("slope",)),
    "lapse_threshold": _Target("lapse", DynamicLapse, ("threshold",)),
    "lapse_floor": _Target("lapse", DynamicLapse, ("floor",)),
    "utilization": _Target("withdrawals", DynamicWithdrawals, ("utilization", "of_limit")),
    "start_rate": _Target("withdrawals", DynamicWithdrawals, ("start_rate",), most=1.0),
    "withdrawals": _Target("withdrawals", DynamicWithdrawals, ("rate",), most=1.0),
    "election": _Target("election", DynamicElection, ("rate", "slope")),
    "expenses": _Target("expenses", object, ("per_contract", "of_account_value")),
}
ASSUMPTION_STRESSES = tuple(_TARGETS)


class StressSettings(Settings):
    """Each is a relative change, but `rates` is added to every yield."""

    equity: Annotated[float, Usual(-0.6, 0.6)] = pydantic.Field(0.0, gt=-1, le=1)
    rates: Annotated[float, Usual(-0.05, 0.05)] = pydantic.Field(0.0, ge=-0.1, le=0.1)
    volatility: Relative = 0.0
    mortality: Relative = 0.0
    lapse: Relative = 0.0
    lapse_slope: Relative = 0.0
    lapse_threshold: Relative = 0.0
    lapse_floor: Relative = 0.0
    utilization: Relative = 0.0
    start_rate: Relative = 0.0
    withdrawals: Relative = 0.0
    election: Relative = 0.0
    expenses: Relative = 0.0
    equity_shares: Annotated[
        dict[str, Annotated[float, pydantic.Field(ge=0, le=1)]], usual.SHARE
    ] = {}  # noqa: RUF012

    @property
    def changes(self) -> dict[str, float]:
        return {key: size for key, size in self if key != "equity_shares" and size}

    @property
    def warning(self) -> str | None:
        listed = ", ".join(f"{key} {100 * size:+g}%" for key, size in self.changes.items())
        return f"These results are under a stress: {listed}." if listed else None

    def equity_share(self, index: str) -> float:
        known = {name: equity_share(kind) for name, kind in CLASS_OF_INDEX.items()}
        if (share := (known | self.equity_shares).get(index)) is None:
            cause = "is required: the share of this index that is equity, from 0 to 1"
            raise setting_error(f"stress.equity_shares.{index}", cause)
        return share


def stressed_hedging(
    hedging: HedgingSettings, stress: StressSettings, stressed: Scenarios, date: datetime.date
) -> HedgingSettings:
    """Each position's statement value moves by the change in its model value.

    Notionals and strikes are given against today's index level, which an equity stress moves.
    """
    if not (hedging.positions and (stress.equity or stress.rates)):
        return hedging
    yields = {tenor: paths[:, :1] for tenor, paths in stressed.yields.items()}
    growth = {index: paths[:, :0] for index, paths in stressed.growth.items()}
    today = replace(stressed, months=0, growth=growth, yields=yields)
    unstressed = stressed_scenarios(today, StressSettings(rates=-stress.rates))
    before, after = (MarketPath(each, 1, None) for each in (unstressed, today))

    def moved(name: str, held: PositionSettings) -> PositionSettings:
        share = stress.equity_share(held.index) if held.index and stress.equity else 0.0
        return stressed_position(name, held, date, 1 + stress.equity * share, before, after)

    positions = {name: moved(name, held) for name, held in hedging.positions.items()}
    return hedging.model_copy(update={"positions": positions})


def stressed_scenarios(scenarios: Scenarios, stress: StressSettings) -> Scenarios:
    if stress.rates:
        shifted = {tenor: paths + stress.rates for tenor, paths in scenarios.yields.items()}
        scenarios = replace(scenarios, yields=shifted, market=None)
    if stress.volatility:
        growth = {
            index: with_volatility(paths, 1 + stress.volatility * stress.equity_share(index))
            for index, paths in scenarios.growth.items()
        }
        scenarios = replace(scenarios, growth=growth)
    return scenarios


def with_volatility(growth: np.ndarray, multiple: float) -> np.ndarray:
    """Log returns are stretched about each month's mean, which stays as it was."""
    returns = np.log(growth)
    mean = returns.mean(axis=0)
    return np.exp(mean + multiple * (returns - mean))


def stressed_block(block: Block, funds: Iterable[Fund], stress: StressSettings) -> Block:
    if stress.equity:
        exposures = [sum(w * stress.equity_share(index) for index, w in f.proxy) for f in funds]
        block = after_returns(block, 1 + stress.equity * np.array(exposures))
    return stressed_assumptions(block, stress)


def stressed_assumptions(block: Block, stress: StressSettings) -> Block:
    for key in (key for key in stress.changes if key in _TARGETS):
        if cause := own_rule(key, block):
            raise setting_error(f"stress.{key}", f"{cause}; vary that rule's keys instead")
        block = block.with_contracts(lambda batch, key=key: _scaled(batch, key, stress))  # type: ignore[misc]
    return block


def after_returns(block: Block, by_fund: np.ndarray) -> Block:
    """The block just after these instant returns, as factors. Guarantees do not move."""

    def moved(batch: Batch) -> Contract:
        contracts, product = batch.contracts, batch.contracts.product
        amounts = contracts.holdings.share * by_fund[contracts.holdings.fund]
        growth = amounts.sum(axis=1)
        if product.payout is not None:
            payout = replace(product.payout, payment=product.payout.payment * growth)
            product = replace(product, payout=payout)
        holdings = replace(contracts.holdings, share=amounts / growth[:, None])
        if count := len(holdings.watched):
            levels = holdings.watched_levels * by_fund[holdings.fund[:, -count:]]
            holdings = replace(holdings, watched_levels=levels)
        return replace(
            contracts,
            separate_account=contracts.separate_account * growth,
            holdings=holdings,
            product=product,
            segments=tuple(
                it.after_return(by_fund[holdings.fund[:, it.slot]]) for it in contracts.segments
            ),
        )

    return block.with_contracts(moved)


def own_rule(key: str, block: Block) -> str | None:
    """Why a stress on an assumption cannot be made, if it cannot."""
    name, kind, _, _ = _TARGETS[key]
    for batch in block.batches:
        part = getattr(batch.contracts.assumptions, name)
        if part is not None and not isinstance(part, kind):
            return f"cannot change your own {name} rule in product {block.product_name(batch)}"
    return None


def has_effect(key: str, block: Block) -> bool:
    """Whether a stress on an assumption changes a value that a built-in rule uses."""
    name, kind, fields, _ = _TARGETS[key]

    def changes(contracts: Contract) -> bool:
        part = getattr(contracts.assumptions, name)
        if part is None or not isinstance(part, kind):
            return False
        if key in ("lapse_threshold", "lapse_floor") and not _is_set(part, ["slope"]):
            return False
        if name == "withdrawals":
            return _is_set(part, set(fields) & _withdrawal_keys(contracts))
        return _is_set(part, fields)

    return any(changes(batch.contracts) for batch in block.batches)


def _withdrawal_keys(contracts: Contract) -> set[str]:
    """Those of the built-in rule that act on this product."""
    product = contracts.product
    if product.riders_with("allowance"):
        return {"utilization", "start_rate"}
    has_limit = any(rider.has_limit for rider in product.riders.values())
    if has_limit and contracts.assumptions.withdrawals.of_limit is not None:
        return {"of_limit", "start_rate"}
    return {"rate"}


def _is_set(part: Any, fields: Iterable[str]) -> bool:
    values = jax.tree.leaves([rates_of(getattr(part, field)) for field in fields])
    return any(without_repeats(each).any() for each in values)


def _scaled(batch: Batch, key: str, stress: StressSettings) -> Contract:
    name, _, fields, most = _TARGETS[key]
    assumptions = batch.contracts.assumptions
    if (part := getattr(assumptions, name)) is None:
        return batch.contracts

    def scale(values: np.ndarray) -> np.ndarray:
        scaled = np.minimum(without_repeats(values) * (1 + getattr(stress, key)), most)
        return np.broadcast_to(scaled, values.shape)

    part = replace(part, **{field: map_rates(scale, getattr(part, field)) for field in fields})
    changed: dict[str, Any] = {name: part}
    return replace(batch.contracts, assumptions=replace(assumptions, **changed))
