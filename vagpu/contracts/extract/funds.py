"""From the company's funds, in columns or in a file of holdings, to the run file's."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd
from jaxtyping import Float

from vagpu.contracts.catalogue import FIXED_ACCOUNT
from vagpu.contracts.columns import bounded_numbers, listed_rows
from vagpu.contracts.extract.long_files import ID, Joined
from vagpu.contracts.extract.settings import MapFile
from vagpu.contracts.extract.sources import read_map
from vagpu.core.errors import Problem, suggestion
from vagpu.core.parameters import AMOUNT
from vagpu.core.warning import warn
from vagpu.files import Table, normalise_header, restored_text
from vagpu.files.codes import Codes

Weights = Float[np.ndarray, " account"]
Values = Float[np.ndarray, "account record"]
_ROUNDING = 0.0015  # three thirds, each written 0.333


class FundMap:
    """Each code's weights on `accounts`: the run file's funds, and then the fixed account."""

    def __init__(self, funds: Sequence[str], settings: MapFile | None, key: str) -> None:
        self.accounts, self.key = (*funds, FIXED_ACCOUNT), key
        self.is_given, self.is_used = settings is not None, False
        self._mapped = Codes({} if settings is None else self._read(settings))
        self._by_header = {normalise_header(it): it for it in self._mapped.meanings}
        self._own = dict(zip(map(normalise_header, self.accounts), self._each, strict=True))

    @property
    def _each(self) -> Float[np.ndarray, "account account"]:
        return np.eye(len(self.accounts))

    def mapped(self, code: str) -> Weights | None:
        weights = self._mapped.get(code)
        self.is_used |= weights is not None
        return weights

    def of_header(self, *spellings: str) -> Weights | None:
        codes = (it if it in self._mapped.meanings else self._code_of(it) for it in spellings)
        return next((self.mapped(code) for code in codes if code), None)

    def _code_of(self, header: str) -> str | None:
        return self._by_header.get(normalise_header(header))

    def own(self, name: str) -> Weights | None:
        return self._own.get(normalise_header(name))

    def unknown(self, code: str) -> str:
        hint = suggestion(code, [*self._mapped.meanings, *self.accounts])
        if self.is_given:
            return f"is not in {self.key}.fund_map" + f"; {hint}" * hint.endswith("?")
        return f"is not among the run file's funds, and there is no {self.key}.fund_map; {hint}"

    def _read(self, settings: MapFile) -> dict[str, Weights]:
        table = read_map(settings, f"{self.key}.fund_map", "code", "fund", "weight")
        places, codes = pd.factorize(table.text("code").map(restored_text))
        account = table.choice("fund", {name: n for n, name in enumerate(self.accounts)})
        given = table.numbers("weight", required=False, rate=True, ceiling=1.0)
        table.report(given < 0, "weight", "should not be negative")
        table.raise_problems()
        weights = np.zeros((len(codes), len(self.accounts)))
        np.add.at(weights, (places, account), np.nan_to_num(given, nan=1.0))
        totals = weights.sum(axis=1)
        table.report(
            (np.abs(totals - 1) > _ROUNDING)[places] & ~pd.Index(places).duplicated(),
            "weight",
            lambda i: f"the weights of {codes[places[i]]!r} add up to {totals[places[i]]:g}, not 1",
        )
        table.raise_problems()
        return dict(zip(codes, weights / totals[:, None], strict=True))


def fund_columns(
    table: Table, patterns: Sequence[str], funds: FundMap
) -> Iterator[tuple[str, str, Weights | None]]:
    """Each column of money in a fund: its name, the fund's code, and its weights if it is known."""
    ours = {normalise_header(f"av_{name}"): name for name in funds.accounts}
    for name in table.columns:
        header = table.header(name)
        code = ours.get(name)
        if code is None and not table.is_renamed(header):
            prefixed = re.fullmatch(r"av[ _-]+(.+)", header, re.IGNORECASE)
            code = prefixed[1] if prefixed else _code_in(header, patterns)
            if code is not None and not prefixed and table.is_listed_unused(name):
                continue
        if code is not None:
            weights = funds.of_header(header, code)
            yield name, code, funds.own(code) if weights is None else weights


def _code_in(header: str, patterns: Sequence[str]) -> str | None:
    """What a pattern's * stands for, or else the whole header."""
    for pattern in (it for it in patterns if fnmatchcase(header.casefold(), it.casefold())):
        before, star, after = pattern.partition("*")
        return header[len(before) : len(header) - len(after)].strip() if star else header
    return None


def rough_account_value(table: Table, patterns: Sequence[str], funds: FundMap) -> np.ndarray:
    """Of rows that need not be valid."""
    columns = (np.nan_to_num(table.peek(it[0])) for it in fund_columns(table, patterns, funds))
    return sum(columns, np.zeros(len(table)))


def refuse_unknown_funds(table: Table, patterns: Sequence[str], funds: FundMap) -> None:
    """Money in a column that nobody reads would vanish from the reserve."""
    found = list(fund_columns(table, patterns, funds))
    causes = {}
    for name, code, _ in (it for it in found if it[2] is None):
        if not funds.is_given:
            causes[name] = f"unknown fund; {suggestion(code, funds.accounts[:-1])}"
        elif np.nan_to_num(table.numbers(name, required=False)).any():
            causes[name] = f"the fund {code!r} {funds.unknown(code)}"
    for name in {*table.columns} - {it[0] for it in found} if funds.is_given else ():
        if not table.is_listed_unused(name) and funds.of_header(table.header(name)) is not None:
            causes[name] = (
                f"is a fund of {funds.key}.fund_map. Say which columns are funds, as in "
                f'{funds.key}.fund_columns = ["F*"], so that one the map lacks is noticed'
            )
    for name, cause in causes.items():
        table.problems.append(Problem(table.name, cause, table.header_row, table.header(name)))


def values_in_columns(table: Table, patterns: Sequence[str], funds: FundMap) -> Values:
    """A blank is 0 in a column of the company's own, and a fault in one of ours."""
    values = np.zeros((len(funds.accounts), len(table)))
    ours = {normalise_header(f"av_{name}") for name in funds.accounts}
    for name, _, weights in fund_columns(table, patterns, funds):
        if weights is not None:
            amounts = np.fmax(bounded_numbers(table, name, AMOUNT, required=name in ours), 0)
            for account in np.flatnonzero(weights):
                values[account] += weights[account] * amounts
    return values


def values_in_holdings(holdings: Joined, funds: FundMap) -> Values:
    table = holdings.table
    places, codes = pd.factorize(table.text("fund"))
    amounts = np.fmax(bounded_numbers(table, "amount", AMOUNT), 0)
    weights = np.zeros((len(codes), len(funds.accounts)))
    for place, code in enumerate(codes):
        found = funds.mapped(code)
        found = funds.own(code) if found is None else found
        weights[place] = 0.0 if found is None else found
    table.report(
        (weights.sum(axis=1) == 0)[places] & (amounts != 0),
        "fund",
        lambda i: f"{codes[places[i]]!r} {funds.unknown(codes[places[i]])}",
    )
    pairs = pd.Index(holdings.record * len(codes) + places)
    if len(again := np.flatnonzero(pairs.duplicated() & (amounts != 0))):
        warn(
            f"{table.name}, {listed_rows(table, again)}: an earlier row has the same "
            f"{table.header(ID)} and {table.header('fund')}. The amounts are added."
        )
    return np.stack([holdings.total(amounts * share[places]) for share in weights.T])
