"""Terms of a contract that come round more often than the projection looks."""

from collections.abc import Iterator

from vagpu.contracts.rider import Rider
from vagpu.core.warning import warn
from vagpu.run.inputs import Inputs


def warn_of_long_steps(inputs: Inputs, command: str) -> None:
    settings, block = inputs.settings, inputs.block
    if not settings.is_stochastic and command != "greeks":
        return
    keys = dict.fromkeys(
        f"products.{block.product_name(batch)}.riders.{name}.{key}"
        for batch in block.batches
        for name, rider in batch.contracts.product.riders.items()
        for key, months in _intervals(rider)
        if months < settings.projection.months_per_step
    )
    if keys:
        warn(
            f"A {settings.projection.step} step sees only its own end, so it misses step-ups or "
            f"resets that these ask for: {', '.join(keys)}. Shorten projection.step."
        )


def _intervals(rider: Rider) -> Iterator[tuple[str, int]]:
    for key in ("step_up_months", "highest_value_months"):
        if months := getattr(rider, key, None):
            yield key, months
    for key in ("charge_reset", "rollup_reset"):
        if reset := getattr(rider, key, None):
            yield f"{key}.months", reset.months
