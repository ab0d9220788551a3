"""The run files between two closes, each with some tables of the one and the rest of the other."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from vagpu.core.parts import laid_over
from vagpu.core.settings import merged, validate
from vagpu.economy.curves import tenor_name
from vagpu.economy.interest import reversion_level, starting_curve
from vagpu.run.includes import with_full_paths
from vagpu.run.run_file import RunFile
from vagpu.run.settings import schema

Data = dict[str, Any]

# The method is all that these leave.
_TABLES = {
    "new_business": ("valuation_date", "inforce", "funds", "products", "segments", "reinsurance"),
    "rates": ("scenarios", "assets", "funds", "indices"),
    "hedges": ("hedging", "fair_value"),
    "assumptions": ("assumptions", "stress", "products"),
}
# What was held on the earlier date may have expired by the later, so it moves with the inforce.
_HOLDINGS = (("assets", "bonds"), ("assets", "starting_assets"), ("ag43", "model_office"))
_POSITIONS = ("hedging", "positions")
_WITH_DATED_KEYS = ("assets", "ag43", "vm21")
_BY_ISSUE_YEAR = ("discount_rate", "reference_rate", "valuation_rate", "current_credited_rate")


def full_data(run_file: RunFile) -> Data:
    return with_full_paths(run_file.data, run_file.folder)


def aged_keys(old: Data, aged: Data, new: Data) -> Data:
    """The roll drops balances such as PIMR, and inflates expenses.

    Here a key that the later close has too stays, as do expenses that it states as before.
    With no later close, `new` is `old`.
    """

    def kept(was: Data, now: Data, later: Data) -> Data:
        found = dict(now)
        for key in was.keys() & later.keys():
            if key not in now:
                found[key] = was[key]
            elif all(isinstance(it[key], Mapping) for it in (was, now, later)):
                found[key] = kept(was[key], now[key], later[key])
        return found

    data = merged({}, kept({key: old[key] for key in _WITH_DATED_KEYS if key in old}, aged, new))
    for was, now, later in _assumption_tables(old, data, new):
        if new != old and "expenses" in was and was["expenses"] == later.get("expenses"):
            now["expenses"] = was["expenses"]
    held = [(table, key) for table, key in _HOLDINGS if key in data.get(table, {})]
    return _with_new_holdings(data, new, held)


def _assumption_tables(*runs: Data) -> Iterator[list[Data]]:
    yield [it["assumptions"] for it in runs]
    for name in runs[0]["products"]:
        yield [it["products"].get(name, {}).get("assumptions", {}) for it in runs]


def on_later_inforce(before: RunFile, aged: RunFile, new: Data, is_rolled: bool) -> Data:
    """The later contracts and their terms, with all else as it was.

    Only an inforce that `is_rolled` has the columns that the aged assumptions name.
    """
    old, data = full_data(before), full_data(aged)
    if is_rolled:
        old = data
    for was, now in _assumption_tables(old, data):
        was |= {key: now[key] for key in now.keys() & {"expenses"}}
    has_aged = str(data["valuation_date"]) == str(new["valuation_date"])
    data = _taking(data, old, ("assumptions", "stress"))
    data = _taking(laid_over(data, _old_yields(aged)), new, _TABLES["new_business"])
    data |= {"products": _on_old_assumptions(old, new), "funds": _on_old_proxies(old, new)}
    if "indices" in new:  # Segments' starting levels are stated against the later level.
        was = data.get("indices", {})
        data["indices"] = {
            name: was.get(name, it) | {key: it[key] for key in it.keys() & {"level"}}
            for name, it in new["indices"].items()
        }
    return _with_new_holdings(data, new, _HOLDINGS if has_aged else (*_HOLDINGS, _POSITIONS))


def later_steps(data: Data, new: Data) -> Iterator[tuple[str, Data]]:
    for step in list(_TABLES)[1:]:
        yield step, (data := _taking(data, new, _TABLES[step]))


def _taking(data: Data, other: Data, tables: tuple[str, ...]) -> Data:
    kept = {key: table for key, table in data.items() if key not in tables}
    return kept | {key: other[key] for key in tables if key in other}


def _old_yields(before: RunFile) -> Data:
    """A history of yields would be read on the later date, and move the market a step early."""
    settings = validate(schema(), before.data, before.folder)
    scenarios, date = settings.scenarios, settings.valuation_date
    read: Data = {}
    if isinstance(scenarios.starting_yields, Path):
        curve = starting_curve(scenarios, date)
        names = map(tenor_name, curve.tenors.tolist())
        read["starting_yields"] = dict(zip(names, curve.yields.tolist(), strict=True))
    if isinstance(scenarios.mean_reversion, Path):
        read["mean_reversion"] = reversion_level(scenarios, date)
    return {"scenarios": read}


def _with_new_holdings(data: Data, new: Data, holdings: Iterable[tuple[str, str]]) -> Data:
    """New sales bring the rates of their issue years."""
    data = merged({}, data)
    for table, key in holdings:
        if data.get(table, {}).pop(key, None) is not None and key in new.get(table, {}):
            data[table][key] = new[table][key]
    for key in _BY_ISSUE_YEAR:
        both = [it.get("ag43", {}).get(key) for it in (new, data)]
        if all(
            isinstance(it, Mapping) and all(str(year).isdecimal() for year in it) for it in both
        ):
            data["ag43"][key] = {str(year): rate for it in both for year, rate in it.items()}
    return data


def _on_old_assumptions(old: Mapping[str, Any], new: Mapping[str, Any]) -> Data:
    """A new product has no old assumptions, and enters on its own."""
    products = {}
    for name, table in new.get("products", {}).items():
        if name in old.get("products", {}):
            own = old["products"][name].get("assumptions", {})
        else:
            given = table.get("assumptions", {})
            own = laid_over(new.get("assumptions", {}), given)
            own |= {key: rule for key, rule in given.items() if "class" in rule}
        products[name] = {**table, "assumptions": own}
    return products


def _on_old_proxies(old: Mapping[str, Any], new: Mapping[str, Any]) -> Data:
    return {
        name: {**table, "proxy": old.get("funds", {}).get(name, table).get("proxy")}
        for name, table in new.get("funds", {}).items()
    }
