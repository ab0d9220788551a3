"""Where a slope by autodiff can be far from a revaluation."""

from collections.abc import Iterator

from vagpu.contracts.contract import Block


def rough_slopes(block: Block) -> Iterator[str]:
    products = {block.product_name(batch): batch.contracts.product for batch in block.batches}
    keys = [f"products.{name}.{key}" for name, it in products.items() for key in it.jumping_keys()]
    if keys:
        yield (
            f"These terms make cash flows jump: {', '.join(keys)}. A slope that moves the jump is "
            "approximate, and can be out by a factor where the jump is most of it. Check those "
            "that matter with `vagpu sweep`."
        )
