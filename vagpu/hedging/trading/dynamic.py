"""A run's strategies, with the Greeks and the prices that they trade on."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from vagpu.assets.settings import AssetSettings
from vagpu.assets.tracking import tracking_factors
from vagpu.contracts.contract import Block
from vagpu.core.errors import Problems, setting_error
from vagpu.core.parameters import Column
from vagpu.core.parts import Nested
from vagpu.core.settings import merged
from vagpu.economy.hull_white import whole_months
from vagpu.engine.book import Book
from vagpu.engine.opening import Opening
from vagpu.hedging.fair_value_settings import FairValueSettings
from vagpu.hedging.findings import Findings
from vagpu.hedging.hidden_jumps import hidden_jumps
from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.market_path import MarketPath
from vagpu.hedging.instruments.positions import Position
from vagpu.hedging.path_greeks.continuation import Outer, RiskNeutralBasis
from vagpu.hedging.path_greeks.names import GreekNames, Greeks
from vagpu.hedging.path_greeks.nested import nested_greeks
from vagpu.hedging.path_greeks.pathwise import Guarantees
from vagpu.hedging.path_greeks.proxy import Proxy
from vagpu.hedging.path_greeks.proxy_check import check_proxy
from vagpu.hedging.path_greeks.sampling import ContractSampler
from vagpu.hedging.path_greeks.training import outer_of, training_scenarios
from vagpu.hedging.pricing import horizon_warnings, pricing_model
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.trading.account import Trades
from vagpu.hedging.trading.bridge import Bridge, DailyMarket
from vagpu.hedging.trading.greek_matching import GreekMatching
from vagpu.hedging.trading.quotes import quote
from vagpu.hedging.trading.strategy import Strategy, trades_within_steps
from vagpu.hedging.trading.trades import Desk

STRATEGY = "strategy"
"""The name of the run's own, beside those of its alternatives."""
UNHEDGED, HELD = "unhedged", "held"

_KEY_TENOR_WITHOUT_SWAPS = 10.0


class DynamicHedging:
    """Making one checks its inputs, and projects nothing."""

    def __init__(
        self,
        book: Book,
        settings: HedgingSettings,
        fair_value: FairValueSettings,
        assets: AssetSettings,
        group: int,
        path: MarketPath,
        positions: list[Position],
    ) -> None:
        self.book, self.settings, self.assets, self.positions = book, settings, assets, positions
        self.outer, self.pricing = Outer(path, book.market), pricing_model(book, fair_value)
        self._fair_value = fair_value
        self._members = np.flatnonzero(book.block.group == group)
        self._block = book.block.select(self._members).as_one_group()
        mix = _fund_mix(self._block, len(book.catalogue.funds))
        self.basis = RiskNeutralBasis(self.pricing, book.scenarios.months, mix)
        assert self.pricing.market is not None
        self.dealer = Dealer(self.pricing.market, self.pricing.key)
        swaps = {terms.key_tenor for terms in settings.instruments.values() if terms.key_tenor}
        self.names = GreekNames(
            tuple(dict.fromkeys([*self.pricing.frame.indices, *sorted(settings.indices)])),
            tuple(sorted(swaps)) or (_KEY_TENOR_WITHOUT_SWAPS,),
        )
        problems, self.strategies = Problems(), {}
        for name in settings.instruments:
            with problems.gather():
                self._check_instrument(name)
        for name in sorted(settings.alternatives.keys() & {STRATEGY, UNHEDGED, HELD}):
            cause = "is the name of one of the study's own rows; choose another"
            problems += setting_error(f"hedging.alternatives.{name}", cause).problems
        for name, table in {STRATEGY: {}, **settings.alternatives}.items():
            with problems.gather():
                own = laid_over_strategy(settings.strategy or {}, table)
                self.strategies[name] = self._built(own, _key_of(name))
            if name == STRATEGY:
                problems.raise_any()  # or else every alternative would repeat its faults
        problems.raise_any()
        if settings.proxy.scenarios is not None:
            _ = self._training

    def _check_instrument(self, name: str) -> None:
        terms, step = self.settings.instruments[name], self.book.months_per_step
        if terms.tenor and whole_months(terms.tenor) <= step:
            cause = f"should be longer than the projection's step, which is {step} month(s)"
            raise setting_error(f"hedging.instruments.{name}.tenor", cause)
        self.dealer.check(name, terms)

    def _built(self, table: Mapping[str, Any], key: str) -> Strategy:
        strategy = Nested(GreekMatching, Strategy).parse(table, self.book.context, key)
        if any(isinstance(leaf, Column) for leaf in jax.tree.leaves(strategy)):
            raise setting_error(key, "is for the whole block, so no key can come from a column")
        months, step = strategy.rebalance_months, self.book.months_per_step
        if (
            months is not None
            and not trades_within_steps(strategy)
            and (months < step or months % step)
        ):
            cause = f"should be a multiple of the projection's step, which is {step} month(s)"
            raise setting_error(f"{key}.rebalance_months", cause)
        try:
            strategy.check(self.settings.instruments, self.names)
        except ValueError as error:
            raise setting_error(key, str(error)) from None
        return strategy

    @functools.cached_property
    def _training(self) -> Outer:
        scenarios = training_scenarios(self.book, self.settings, self.pricing)
        seed = self.book.scenario_settings.seed + self.settings.seed + 2**63
        return outer_of(scenarios, self.book, self.settings, self.assets, seed)

    @functools.cached_property
    def guarantees(self) -> Guarantees:
        opening = Opening(*(amounts[self._members] for amounts in self.book.opening))
        sampler = ContractSampler(self._block, opening)
        return Guarantees(sampler, self.basis, self.names, self.book.projector, self.settings.seed)

    @functools.cached_property
    def desk(self) -> Desk:
        if self.settings.method == "nested":
            greeks = nested_greeks(self.guarantees, self.outer, self.settings.nested.paths)
        else:
            greeks = Proxy(self.guarantees, self._training, self.settings.proxy).greeks(self.outer)
            del self._training
        return self.desk_on(self.outer.path, greeks)

    def desk_on(self, path: MarketPath, greeks: Greeks, daily: DailyMarket | None = None) -> Desk:
        settings, names, positions = self.settings, self.names, self.positions
        return Desk(
            settings,
            path,
            names,
            greeks,
            quote(path, settings.instruments, positions, self.dealer, names, settings.margin_cost),
            self.guarantees.steps,
            self.dealer,
            positions,
            daily or Bridge(path, names, settings.seed),
            self.basis.step_variance,
        )

    def trades(self, name: str = STRATEGY, desk: Desk | None = None) -> Trades:
        return (desk or self.desk).trade(self.strategies[name], _key_of(name))

    def all_trades(self) -> dict[str, Trades]:
        found = self.desk.trade_all({_key_of(name): it for name, it in self.strategies.items()})
        return dict(zip(self.strategies, found.values(), strict=True))

    def tracking(self) -> Any:
        """The funds' return over that of their proxies, at the opening mix: [step, scenario]."""
        book, seed = self.book, self.book.scenario_settings.seed
        factors = tracking_factors(book.catalogue.funds, book.scenarios, book.months_per_step, seed)
        return sum(self.basis.mix[fund] * (it - 1) for fund, it in factors.items())

    def warnings(self, trades: Trades) -> Iterator[str]:
        """Where these trades hedge something other than what a user may expect."""
        months, followed = self.book.scenarios.months, self.pricing.frame.indices
        yield from horizon_warnings(self._block, months, "what the strategy hedges")
        yield from hidden_jumps(self.book, self._block, self._fair_value)
        if any(batch.contracts.treaties for batch in self._block.batches):
            yield (
                "The strategy hedges the guarantees before reinsurance. Where a share of them is "
                "ceded, its hedge_ratio should be the share that is kept."
            )
        own = self.strategies[STRATEGY]
        if trades_within_steps(own) and own.rebalance_months:
            yield "hedging.strategy.rebalance_months has no effect, as `rebalance` is given."
        if trades.deferred:
            yield (
                f"The strategy asks to trade {', '.join(sorted(trades.deferred))} within a step. "
                "Options are traded only at the start of a step, so it is asked again then."
            )
        for name, terms in self.settings.instruments.items():
            is_idle = terms.greek == "delta" and not trades.notionals[name].any()
            if is_idle and terms.index not in followed:
                yield (
                    f"The strategy never trades {name}, as no fund follows {terms.index}. "
                    "hedging.strategy.betas can map the funds' indices onto it."
                )

    def proxy_check(self) -> Findings:
        if self.settings.method == "nested":
            return Findings()
        used: set[str] = {"delta", *(terms.greek for terms in self.settings.instruments.values())}
        return check_proxy(
            self.guarantees, self.outer, self.desk.guarantees, self.settings.proxy, used
        )


def laid_over_strategy(strategy: Mapping[str, Any], table: Mapping[str, Any]) -> Mapping[str, Any]:
    """An alternative's interval and ratio replace the strategy's, whichever key states them."""
    if "class" in table:
        return table
    replaced = {"rebalance": "rebalance_months", "hedge_ratios": "hedge_ratio"}
    return merged(
        {key: it for key, it in strategy.items() if replaced.get(key) not in table}, table
    )


def _key_of(name: str) -> str:
    return "hedging.strategy" if name == STRATEGY else f"hedging.alternatives.{name}"


def _fund_mix(block: Block, funds: int) -> np.ndarray:
    """Each fund's share of the separate account, or equal shares if it is empty."""
    amounts = np.zeros(funds)
    for contracts in (batch.contracts for batch in block.batches):
        held = (contracts.weight * contracts.separate_account)[:, None] * contracts.holdings.share
        amounts += np.bincount(contracts.holdings.fund.ravel(), held.ravel(), funds)
    return amounts / amounts.sum() if amounts.any() else np.full(funds, 1 / funds)
