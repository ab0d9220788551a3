"""The deterministic market paths of the CSMP method: VM-21 (2024) 6.B.6 and Table 6.1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vagpu.core.errors import Problems, setting_error, suggestion
from vagpu.economy import Scenarios, available_indices
from vagpu.economy.academy_rates import academy_yields
from vagpu.economy.curves import YieldCurve
from vagpu.economy.interest import reversion_level, starting_curve
from vagpu.economy.prescribed import ACADEMY
from vagpu.reserves.model import Model
from vagpu.reserves.vm21.prescribed.edition import edition
from vagpu.reserves.vm21.prescribed.settings import MarketPathSettings

KEY = "vm21.prescribed.market_paths"
RULES = edition("vm21-2024")["market_paths"]
_SAME_CURVE = 0.0005


class Path(NamedTuple):
    """In steps from no shock."""

    equity: int
    interest: int

    @property
    def equity_return(self) -> float:
        return round(self.equity * RULES["equity_step"], 10)

    @property
    def interest_shock(self) -> float:
        return self.interest * RULES["interest_step"]


class PathMaker:
    """Making one checks the inputs."""

    def __init__(self, model: Model, settings: MarketPathSettings) -> None:
        self._like, self.warnings, problems = model.scenarios, [], Problems()
        with problems.gather():
            self._mixes = _fund_mixes(model, settings)
        with problems.gather():
            self._curve, self._level = _generator_inputs(model, settings)
        problems.raise_any()
        self._by_shock: dict[float, dict[float, np.ndarray]] = {}
        self._yields(0.0)
        gaps = (
            abs(paths[:, 0] - self._curve.at(t)).max() for t, paths in self._like.yields.items()
        )
        if (gap := max(gaps, default=0.0)) > _SAME_CURVE:
            self.warnings.append(
                f"CSMP: the market paths start up to {gap:.2%} from the scenarios' yields, and "
                f"VM-21 6.B.6.b wants the same curve; set {KEY}.starting_yields"
            )
        past = settings.past_five_year_yields
        if past is None:
            past = [self._curve.at(RULES["bond_tenor"])]
            if any("bond" in mix for mix in self._mixes.values()):
                self.warnings.append(
                    "CSMP: bond funds follow a trailing average of the five-year Treasury yield, "
                    f"and its past is taken as today's {past[0]:.2%}; set "
                    f"{KEY}.past_five_year_yields"
                )
        earlier = RULES["bond_average_months"] - 1
        self._past = np.pad(past, (earlier, 0), mode="edge")[-earlier:]

    def scenarios(self, paths: Sequence[Path]) -> Scenarios:
        """With the indices, the tenors and the months of the stochastic scenarios."""
        like, classes = self._like, [self._growth(path) for path in paths]
        growth = {
            index: np.array([sum(w * each[name] for name, w in mix.items()) for each in classes])
            for index, mix in self._mixes.items()
        }
        yields = {
            tenor: np.array([self._yields(path.interest_shock)[tenor] for path in paths])
            for tenor in like.yields
        }
        return Scenarios(len(paths), like.months, growth, yields)

    def _yields(self, shock: float) -> dict[float, np.ndarray]:
        """6.B.6.b."""
        if shock not in self._by_shock:
            actual, least = self._curve, RULES["least_yield"]
            shocked = np.maximum(actual.yields + shock * (actual.yields - least), least)
            tenors = {*self._like.yields, RULES["bond_tenor"], RULES["money_market_tenor"]}
            curve, months = YieldCurve(actual.tenors, shocked), self._like.months
            paths = academy_yields(curve, self._level, tenors, seed=None, count=1, months=months)
            self._by_shock[shock] = {
                tenor: np.append(actual.at(tenor), np.maximum(path[0, 1:], least))
                for tenor, path in paths.items()
            }
        return self._by_shock[shock]

    def _growth(self, path: Path) -> dict[str, np.ndarray]:
        """Monthly factors of each class of fund: 6.B.6.a and c."""
        yields, months = self._yields(path.interest_shock), np.arange(self._like.months + 1)
        shock = path.equity_return * np.minimum(months, 12) / 12
        later = (1 + RULES["later_equity_return"]) ** (np.maximum(months - 12, 0) / 12)
        equity = (1 + shock) * later

        window = RULES["bond_average_months"]
        history = np.concatenate([self._past, yields[RULES["bond_tenor"]][:-1]])
        earned = np.convolve(history, np.full(window, 1 / window), "valid") + RULES["bond_spread"]
        bond = (1 + earned) ** (1 / 12)
        first_year = np.append(1.0, bond[:12].cumprod())
        first_year += RULES["bond_share_of_equity_return"] * shock[: len(first_year)]
        bond[:12] = first_year[1:] / first_year[:-1]
        money_market = (1 + yields[RULES["money_market_tenor"]][:-1]) ** (1 / 12)
        return {"equity": equity[1:] / equity[:-1], "bond": bond, "money_market": money_market}


def _generator_inputs(model: Model, settings: MarketPathSettings) -> tuple[YieldCurve, float]:
    given, problems = {}, Problems()
    for name in ("starting_yields", "mean_reversion"):
        own = getattr(settings, name)
        given[name] = getattr(model.scenario_settings, name) if own is None else own
        if given[name] is None:
            cause = "is required for the CSMP method's interest rates, since [scenarios] has none"
            problems += setting_error(f"{KEY}.{name}", cause).problems
    problems.raise_any()
    generator, date = model.scenario_settings.model_copy(update=given), model.valuation_date
    return starting_curve(generator, date), reversion_level(generator, date)


def _fund_mixes(model: Model, settings: MarketPathSettings) -> dict[str, dict[str, float]]:
    """The class of each index. One that no fund follows is only there to be calibrated against."""
    problems, known = Problems(), available_indices(model.scenario_settings)
    for index in settings.indices.keys() - set(known):
        cause = f"the scenarios have no such index; {suggestion(index, known)}"
        problems += setting_error(f"{KEY}.indices.{index}", cause).problems
    used = {index for fund in model.catalogue.funds.values() for index, _ in fund.proxy}
    used |= set(model.hedging.indices)
    mixes = {i: settings.indices.get(i) or _academy_mix(i) for i in model.scenarios.growth}
    for index in (index for index, mix in mixes.items() if not mix and index in used):
        cause = 'is required: "equity", "bond", "money_market", or a table of their weights'
        problems += setting_error(f"{KEY}.indices.{index}", cause).problems
    problems.raise_any()
    return {index: mix for index, mix in mixes.items() if mix}


def _academy_mix(index: str) -> dict[str, float]:
    if index in ACADEMY["equity"]:
        return {"equity": 1.0}
    if index in ACADEMY["bonds"]:
        is_money = ACADEMY["bonds"][index]["tenor"] == RULES["money_market_tenor"]
        return {"money_market" if is_money else "bond": 1.0}
    mix: dict[str, float] = {}
    for part, share in ACADEMY["blends"].get(index, {}).items():
        for name, weight in _academy_mix(part).items():
            mix[name] = mix.get(name, 0.0) + share * weight
    return mix
