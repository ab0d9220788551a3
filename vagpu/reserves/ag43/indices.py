"""The asset class of AG 43 A4.4 B) that each index of the Academy's and the NAIC's scenarios is in.

A standard with fewer classes groups these.
"""

from vagpu.reserves.ag43.settings import AG43

CLASS_OF_INDEX: dict[str, str] = {
    index: name for name, indices in AG43["indices_by_class"].items() for index in indices
}


def equity_share(asset_class: str) -> float:
    """Of a class of A4.4 B), or of Table I."""
    if asset_class == "balanced":
        return AG43["fund_limits"]["equity_in_balanced_index"]
    return float(asset_class.endswith("equity"))
