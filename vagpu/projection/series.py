"""One unit of a segment through its terms. Nothing here depends on the owner, so it is shared."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from vagpu.contracts.segments.designs import NO_LIMIT, Segment
from vagpu.contracts.segments.positions import NOT_GIVEN, Position
from vagpu.core.arrays import Value, choose, in_each_scenario, total
from vagpu.core.period import Period
from vagpu.core.roots import solve_rising

# Keeps a ratio finite where a loss has taken everything.
_LEAST_VALUE = 1e-9


class Clock(NamedTuple):
    """At a step's end. An option expires with the term or, under an annual lock, with its year."""

    to_expiry: Value  # in years; 0 in the step that holds it
    later_years: Value  # of the term, after that
    to_next_expiry: Value  # of the option that follows
    step_years: Value

    @property
    def to_term_end(self) -> Value:
        return self.to_expiry + self.later_years


class Marks(NamedTuple):
    """Balances, for a base of 1 on the valuation date."""

    value: Value  # the interim value
    hedge: Value  # the options held
    adjustment: Value  # the market value adjustment, where the cash value leaves it out
    credit: Value  # the interim value less the base, as far as a fair value counts it
    margin: Value  # what the hedge margin would take of that


class Quote(NamedTuple):
    """The marks at a step's end, and what the step added to the last two and earned on assets."""

    marks: Marks
    gain: Value
    credit: Value
    margin: Value


class Rates(NamedTuple):
    """Continuous, but for the variance, which is None if it never moves."""

    risk_free: Value
    adjustment: Value
    variance: Value


class Series(NamedTuple):
    base: Value
    level: Value
    locked: Value
    declared: dict[str, Value]
    at_start: Rates
    yearly_cost: Value  # of the options when the term began, spread over it
    rates: Rates
    price: Value  # of the index since the valuation date; None if the market has each step's growth
    marks: Marks


class Valued(NamedTuple):
    """For a base of 1."""

    interim: Value
    options: Value
    adjustment: Value
    legs: list[Value]


def clock(position: Position, period: Period) -> Clock:
    term, end = 12 * position.terms.term_years, period.elapsed_months + period.months

    def next_date(months: int) -> Value:
        passed = jnp.floor((period.elapsed_months - position.months_left + 0.5) / months)
        return position.months_left + months * (passed + 1)

    length = 12 if position.terms.annual_lock else term
    expiry = next_date(length)
    return Clock(
        jnp.maximum(expiry - end, 0) / 12,
        (next_date(term) - expiry) / 12,
        (expiry + length - end) / 12,
        period.years,
    )


def today(position: Position, calendar: Any) -> Clock:
    return clock(position, Period(calendar, jnp.zeros_like(position.months_left), 0))


def opening_series(position: Position, now: Clock, shock: Value, rebalances: bool) -> Series:
    assert position.yields is not None
    rates = _rates(position, position.yields, position.index.opening_variance)
    # The two yields are taken to have stood as far apart when the term began.
    began = _force(position.start_yield)
    at_start = Rates(began + rates.risk_free - rates.adjustment, began, rates.variance)
    terms, years = position.terms.declaring(position.declared), position.terms.term_years
    first = Clock(*((1.0, years - 1.0) if terms.annual_lock else (1.0 * years, 0.0)), None, None)
    cost = _options(position, terms, 1.0, 1.0, at_start, first)[0]
    series = Series(
        base=1.0,
        level=position.level * shock,
        locked=position.locked,
        declared=position.declared,
        at_start=at_start,
        yearly_cost=jnp.where(position.option_cost == NOT_GIVEN, cost, position.option_cost)
        / years,
        rates=rates,
        price=None if rebalances else shock,
        marks=Marks(*[0.0] * len(Marks._fields)),
    )
    return series._replace(marks=_marks(position, series, valued(position, series, now)))


def advance(
    position: Position, series: Series, price: Value, yields: dict[float, Value], now: Clock
) -> tuple[Series, Quote]:
    before, growth = series, price if series.price is None else price / series.price
    variance = position.index.next_variance(series.rates.variance, growth, now.step_years)
    series = series._replace(
        level=series.level * growth,
        rates=_rates(position, yields, variance),
        price=None if series.price is None else price,
    )
    found = valued(position, series, now)
    marks = _marks(position, series, found)
    gain = marks.hedge - before.marks.hedge
    if position.terms.moves_with_yields and position.terms.assets_at == "market":
        # The bonds match the term, so a move in yields changes them as it changes the bond leg.
        moved, unmoved = (
            _bond(position, series, it.rates.adjustment, now) for it in (series, before)
        )
        gain = gain + series.base * (moved - unmoved)
    series = in_each_scenario(series._replace(marks=marks), price)
    series = jax.lax.cond(
        now.to_expiry > 0,
        lambda: series,
        lambda: in_each_scenario(_after_expiry(position, series, now), price),
    )
    credit = position.valued_share * (marks.value - before.marks.value)
    return series, Quote(series.marks, gain, credit, marks.margin - before.marks.margin)


def valued(position: Position, series: Series, now: Clock) -> Valued:
    """The interim value, by AG 54's replicating portfolio or by accrual."""
    terms, years = position.terms.declaring(series.declared), now.to_term_end
    options, legs = _options(position, terms, series.level, series.locked, series.rates, now)
    if terms.interim_value == "accrual":
        accrued = terms.accrued(1 - years / terms.term_years)
        return Valued(1 + accrued.credit(series.level), options, 0.0, legs)
    bond = at_book = _bond(position, series, series.at_start.adjustment, now)
    if terms.moves_with_yields:
        bond = _bond(position, series, series.rates.adjustment, now)
    interim = bond + options
    if terms.trading_cost is not None:
        is_within = (years > 0) & (years < terms.term_years)
        interim -= jnp.where(is_within, terms.trading_cost, 0.0) * total(map(jnp.abs, legs))
    return Valued(interim, options, bond - at_book if terms.moves_with_yields else 0.0, legs)


def _bond(position: Position, series: Series, force: Value, now: Clock) -> Value:
    terms, years = position.terms.declaring(series.declared), now.to_term_end
    if terms.interim_value == "discounted":
        discount = jnp.exp(-years * jnp.log(jnp.exp(force) + terms.discount_spread))
        return discount + terms.rebate * years / terms.term_years
    unamortized = series.yearly_cost * years
    if terms.amortization == "repriced":
        unamortized = _options(position, terms, 1.0, 1.0, series.at_start, now)[0]
        unamortized = jnp.where(years > 0, unamortized, 0.0)
    return (1 - unamortized) * jnp.exp(years * (series.at_start.adjustment - force))


def _options(
    position: Position, terms: Segment, level: Value, locked: Value, rates: Rates, now: Clock
) -> tuple[Value, list[Value]]:
    """The value of the term's credit, and of each leg that expires next."""
    pricing = position.index.pricing(level, rates.risk_free, rates.variance, now.to_expiry)
    legs = [
        jnp.where(now.to_expiry > 0, pricing.value(leg), leg.payoff(level)) for leg in terms.legs()
    ]
    if not terms.annual_lock:
        return total(legs), legs
    multiple = locked * _later_years(position, terms, rates, now)
    grown = multiple * (jnp.exp(-rates.risk_free * now.to_expiry) + total(legs))
    return grown - jnp.exp(-rates.risk_free * now.to_term_end), [multiple * it for it in legs]


def _later_years(position: Position, terms: Segment, rates: Rates, now: Clock) -> Value:
    """Under an annual lock, each later year is worth what a year's options cost today."""
    a_year = position.index.pricing(1.0, rates.risk_free, rates.variance, 1.0)
    each_year = a_year.discount + total(map(a_year.value, terms.legs()))
    return jnp.exp(now.later_years * jnp.log(each_year))


def leg_multiple(position: Position, series: Series, now: Clock) -> Value:
    """How many of the design's legs a base of 1 needs."""
    if not position.terms.annual_lock:
        return 1.0
    terms = position.terms.declaring(series.declared)
    return series.locked * _later_years(position, terms, series.rates, now)


def _marks(position: Position, series: Series, found: Valued) -> Marks:
    index, at_book = position.index, position.terms.assets_at == "book"
    value = series.base * jnp.maximum(found.interim, _LEAST_VALUE)
    credit = value - series.base
    return Marks(
        value=value,
        hedge=index.hedged_share * series.base * found.options,
        adjustment=series.base * found.adjustment if at_book else 0.0,
        credit=position.valued_share * credit,
        # VM-21 4.A.4.b.i.c. It always costs the company, whichever way the credit goes.
        margin=index.hedge_margin * index.hedged_share * jnp.abs(credit),
    )


def _after_expiry(position: Position, series: Series, now: Clock) -> Series:
    if not position.terms.annual_lock:
        return _renewed(position, series, Clock(now.to_next_expiry, 0.0, None, None))
    first = Clock(now.to_next_expiry, position.terms.term_years - 1.0, None, None)
    credit = position.terms.declaring(series.declared).credit(series.level)
    locked = series._replace(level=1.0, locked=series.locked * (1 + credit))
    return choose(now.later_years > 0, locked, _renewed(position, series, first))


def _renewed(position: Position, series: Series, first: Clock) -> Series:
    declared = _declared(position, series, first)
    cost = _cost(position, declared, series.rates, first)
    series = series._replace(
        base=series.marks.value,
        level=1.0,
        locked=None if series.locked is None else 1.0,
        declared=declared,
        at_start=series.rates,
        yearly_cost=cost / first.to_term_end,
    )
    return series._replace(marks=_marks(position, series, Valued(1.0, cost, 0.0, [])))


def _declared(position: Position, series: Series, first: Clock) -> dict[str, Value]:
    """The run file's rates, or else those that spend the budget."""
    terms, rates = position.terms, series.rates
    declared = {key: getattr(terms, key) for key in terms.declared_keys()}
    if not terms.has_budget:
        return declared
    if terms.option_budget is None:
        yearly = jnp.maximum(jnp.expm1(rates.risk_free) + terms.budget_spread, 0.0)
    else:
        yearly = terms.option_budget
    budget, nothing = (
        -jnp.expm1(-first.to_term_end * jnp.log1p(yearly)),
        jnp.zeros_like(series.level),
    )
    is_spent: Value = False
    for number, key in enumerate(terms.declared_keys()):

        def gap(rate: Value, given: Any, key: str = key) -> Value:
            position, declared, rates, first, budget = given
            return _cost(position, declared | {key: rate}, rates, first) - budget

        least = nothing + (declared[key] if number else jnp.maximum(terms.guaranteed_rate, 0.0))
        solved = solve_rising(gap, (position, declared, rates, first, budget), least, NO_LIMIT)
        declared[key] = jnp.where(is_spent, declared[key], solved)
        is_spent = is_spent | (solved < NO_LIMIT)
    return declared


def _cost(position: Position, declared: dict[str, Value], rates: Rates, first: Clock) -> Value:
    return _options(position, position.terms.declaring(declared), 1.0, 1.0, rates, first)[0]


def _rates(position: Position, yields: dict[float, Value], variance: Value) -> Rates:
    forces = {tenor: _force(yields[tenor]) for tenor in position.terms.tenors}
    risk_free, adjustment = (forces[tenor] for tenor in position.terms.tenors)
    return Rates(risk_free, adjustment, variance)


def _force(quoted: Value) -> Value:
    return 2 * jnp.log1p(quoted / 2)
