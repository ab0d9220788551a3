"""Which contracts are on two lives, and how long each then lasts."""

from dataclasses import replace

import numpy as np

from vagpu.assumptions.assumption_set import Assumptions
from vagpu.contracts.columns import bounded_numbers
from vagpu.contracts.product import Product
from vagpu.core import usual
from vagpu.core.errors import setting_error
from vagpu.core.parameters import Bounded
from vagpu.core.period import SecondLife, months_since
from vagpu.files import Table

BIRTH_DATE, SEX = "joint_birth_date", "joint_sex"
ALIVE = "owner_alive", "joint_alive"
"""Each life's chance of being alive, in a row that a roll has made. Blank is 1."""
_CHANCE = Bounded(0, 1, usual=usual.SHARE)


def names_two_lives(product: Product) -> bool:
    return any(lives not in (None, "single") for lives in _lives(product))


def _lives(product: Product) -> list[str | None]:
    return [part.lives for part in (*product.riders.values(), product.payout) if part]


def pays_for_life(product: Product) -> list[str]:
    """The living benefits whose payments end with a life."""
    return [
        name
        for name, rider in product.riders.items()
        if rider.living and (getattr(rider, "for_life", False) or rider.has("annuity_option"))
    ]


def can_be_continued(product: Product) -> bool:
    """An income for life says for itself whether it outlasts the first death."""
    is_settled = pays_for_life(product) or "last_survivor" in _lives(product)
    return not is_settled and product.payout is None


def check_lives(product: Product, key: str) -> None:
    """One account cannot be both drawing an income and past the death that ended it."""
    for name, rider in product.riders.items():
        place = f"{key}.riders.{name}"
        if rider.living and rider.lives == "first_death":
            raise setting_error(f"{place}.lives", '"first_death" is for a death benefit')
        if not names_two_lives(product):
            continue
        if rider.lives != "last_survivor" and (
            name in pays_for_life(product) or (rider.living and rider.lives)
        ):
            cause = f'should be "last_survivor", since {key} is on two lives'
            raise setting_error(f"{place}.lives", cause)


def second_lives(
    table: Table,
    positions: np.ndarray,
    product: Product,
    assumptions: Assumptions,
    valuation_date: np.datetime64,
    sexes: dict[str, int],
) -> SecondLife | None:
    """None where these contracts are each on one life. A blank birth date is one life."""
    if not names_two_lives(product) and assumptions.continuation is None:
        return None
    if not table.has(BIRTH_DATE):
        table.dates(BIRTH_DATE, required=names_two_lives(product))
        return None
    lacking = np.zeros(len(table), dtype=bool)
    lacking[positions] = ~table.holds(BIRTH_DATE)[positions] & names_two_lives(product)
    table.dates(BIRTH_DATE, required=lacking)
    born, rows = table.dates(BIRTH_DATE, required=False), np.zeros(len(table), dtype=bool)
    rows[positions] = ~np.isnat(born[positions])
    female = table.choice(SEX, sexes, required=rows)[positions] == 1
    months = np.where(rows, months_since(born, valuation_date), 0.0)
    table.report(months < 0, BIRTH_DATE, "is after the valuation date")
    table.report(months >= 12 * 120, BIRTH_DATE, "makes the second life 120 or older")
    if not (is_present := rows[positions]).any():
        return None
    continuing = 0.0 if assumptions.continuation is None else assumptions.continuation
    alone, other = (continuing if "first_death" in _lives(product) else 1.0), continuing
    if "last_survivor" in _lives(product):
        alone = other = product.payout.survivor_share if product.payout else 1.0
    return SecondLife(
        age_months=months[positions],
        female=female,
        is_present=is_present,
        is_primary=np.zeros(len(positions), dtype=bool),
        alone=np.where(is_present, alone, 1.0),
        other_alone=np.where(is_present, other, 0.0),
        alive=_alive(table, positions),
    )


def _alive(table: Table, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    if not any(table.has(header) for header in ALIVE):
        return None
    own, other = (bounded_numbers(table, it, _CHANCE, required=False)[positions] for it in ALIVE)
    return np.nan_to_num(own, nan=1.0), np.nan_to_num(other, nan=1.0)


def paying_at_owners_death(product: Product) -> Product:
    """Where a spouse may go on by choice, a death benefit is due at the owner's death anyway."""
    if not can_be_continued(product):
        return product
    lives = "first_death" if "first_death" in _lives(product) else "single"
    riders = {
        name: rider if rider.living or rider.lives else replace(rider, lives=lives)
        for name, rider in product.riders.items()
    }
    return replace(product, riders=riders)
