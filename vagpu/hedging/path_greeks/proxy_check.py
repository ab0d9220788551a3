"""A proxy against nested valuations on the run's own scenarios, which it was not fitted to."""

import numpy as np
import pandas as pd

from vagpu.hedging.findings import Findings
from vagpu.hedging.path_greeks.continuation import Outer
from vagpu.hedging.path_greeks.names import Greeks
from vagpu.hedging.path_greeks.nested import nested_rounds
from vagpu.hedging.path_greeks.pathwise import BRANCHES, PAIRS, Guarantees
from vagpu.hedging.settings import ProxySettings
from vagpu.hedging.streams import Stream

_SCENARIOS_A_STEP = 8


def check_proxy(
    guarantees: Guarantees, outer: Outer, proxy: Greeks, settings: ProxySettings, used: set[str]
) -> Findings:
    """`used` are the kinds of Greek on which trades can rest. Only they draw a warning."""
    random = np.random.default_rng((guarantees.seed, Stream.CHECK_POINTS))
    steps = np.unique(((np.arange(BRANCHES) + 0.5) / BRANCHES * guarantees.steps).astype(int))
    points = {
        int(step): random.permutation(outer.market.scenarios)[:_SCENARIOS_A_STEP] for step in steps
    }
    pairs = PAIRS // _SCENARIOS_A_STEP
    turns = settings.check_paths // (2 * pairs)
    rounds = nested_rounds(guarantees, outer, points, pairs, turns, settings.contracts)
    step = np.concatenate([np.full(len(each), step) for step, each in points.items()])
    scenario = np.concatenate(list(points.values()))
    table = pd.concat(
        pd.DataFrame(
            {
                "greek": name,
                "month": step * guarantees.projector.months_per_step,
                "scenario": scenario + 1,
                "proxy": proxy[name][step, scenario],
                "nested": each.mean(axis=0),
                "nested_standard_error": each.std(axis=0, ddof=1) / np.sqrt(turns),
            }
        )
        for name, each in zip(guarantees.names.every, rounds.swapaxes(0, 1), strict=True)
        if name != "gamma"  # nested gamma is too noisy to check anything
    ).reset_index(drop=True)

    summary, warnings = {}, []
    for kind in ("value", "delta", "rho", "vega"):
        error, noise = _relative_error(table[table["greek"].str.startswith(kind)])
        summary[f"proxy_{kind}_error"] = error
        if kind == "delta":
            summary["proxy_delta_check_noise"] = noise
        if kind in used and error**2 - noise**2 > settings.tolerance**2:
            warnings.append(
                f"The proxy's {kind} is {error:.1%} away from nested valuations that it was not "
                f"fitted to, whose own noise is {noise:.1%}. Raise hedging.proxy.paths, give "
                'hedging.proxy.scenarios like the run\'s own, or set hedging.method = "nested".'
            )
    return Findings(summary, {"proxy_check": table}, warnings)


def _relative_error(rows: pd.DataFrame) -> tuple[float, float]:
    """The root mean squares of the difference and of the nested noise, over the nested one's."""
    size = np.linalg.norm(rows["nested"]) or np.linalg.norm(rows["proxy"]) or 1.0
    difference, noise = rows["proxy"] - rows["nested"], rows["nested_standard_error"]
    return float(np.linalg.norm(difference) / size), float(np.linalg.norm(noise) / size)
