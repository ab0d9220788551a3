"""The Standard Scenario of the contracts in `cases.py`, worked year by year in plain Python.

It follows Appendix 3 and the conventions of docs/ag43.md, and takes only mortality tables from
vagpu. The owner is a man whose birthday and anniversary fall on the valuation date.
"""

from itertools import accumulate
from math import exp, floor, prod
from types import SimpleNamespace

from vagpu.assumptions.mortality_tables import load_table

MGDB, ANNUITY_2000 = (load_table(name).rates[0] for name in ("1994-mgdb-alb", "annuity-2000"))
PRESCRIBED = [
    q if q == 1 else q * min(0.70 + 0.01 * max(age - 85, 0), 1) for age, q in enumerate(MGDB)
]
DR, PREMIUM = 0.045, 100_000
V = 1 / (1 + DR)


def annuity(table, age, certain=0):
    alive = (prod(1 - q for q in table[age : age + n]) for n in range(121 - age))
    return sum(V**n * (1 if n < certain else p) for n, p in enumerate(alive))


def deferral(age, years):
    return V**years * prod(1 - q for q in PRESCRIBED[age : age + years])


def surrender_rate(duration):
    return [0.07, 0.06, 0.06, 0.055, 0.05, 0.02][duration] if duration < 6 else 0


def rider_charge(product, account, base, duration):
    return {
        "none": 0,
        "gmdb": account * (1 - exp(-0.001)),
        "gmab": 0.005 * base * (duration < 10),
        "gmib": account * (1 - exp(-0.006)),
        "gmwb": 0.009 * base,
    }[product]


def rolled_up(product, base, age):
    return base * {"gmdb": 1.05 if age < 80 else 1, "gmib": 1.03}.get(product, 1)


def is_in_effect(product, age, duration):
    return {"none": False, "gmab": duration < 10, "gmib": age <= 80}.get(product, True)


def surrender_values(product, age, duration, account, base, withdrawn, free):
    """(present value, surrender charge) for each anniversary, from today to age 95."""
    values, paid, alive = [], 0, 1
    for year in range(95 - age + 1):
        rate = surrender_rate(duration + year) if age + year < 95 else 0
        charge = min(rate * max(PREMIUM - free * account, 0), account)
        values.append((paid + V**year * alive * (account - charge), charge))
        paid += V**year * alive * withdrawn * account
        if product == "gmwb" and withdrawn:
            # The first withdrawal ends the bonus, and what exceeds 5% or 6% cuts the base.
            allowed = min(base * (0.06 if age >= 65 else 0.05), withdrawn * account)
            base *= account * (1 - withdrawn) / (account - allowed) if account else 1
        else:
            base *= 1 - withdrawn
        base = rolled_up(product, base, age + year)
        account *= (1 - withdrawn) * (1 + DR) * exp(-0.014)
        if is_in_effect(product, age + year, duration + year):
            account = max(account - rider_charge(product, account, base, duration + year), 0)
        # The table is by age nearest birthday, so a year from a birthday spans two of its ages.
        surviving = prod(1 - q for q in ANNUITY_2000[age + year : age + year + 2]) ** 0.5
        paid += V ** (year + 1) * alive * (1 - surviving) * account
        alive *= surviving
        if product == "gmwb":
            base = max(base * (1.05 if duration + year < 10 and not withdrawn else 1), account)
    return values


def current_value(product, age, duration, base, locked_rate):
    if product == "gmab" and duration < 10:
        return base * deferral(age, 10 - duration)
    if product == "gmib" and age + (wait := max(7 - duration, 0)) <= 80:
        income = base * 1.03**wait * (0.065 if age + wait >= 75 else 0.055)
        return income * annuity(ANNUITY_2000, age + wait, certain=10) * deferral(age, wait)
    if product == "gmwb" and locked_rate:
        return locked_rate * base * annuity(ANNUITY_2000, age)
    if product == "gmwb":
        wait = max(58 - age, 0)
        income = base * 1.05 ** min(wait, 10 - duration) * (0.06 if age >= 65 else 0.05)
        return income * annuity(PRESCRIBED, age + wait) * deferral(age, wait)
    return 0


def band(value, account):
    return 2 if value >= 1.2 * account else 1 if value >= 1.1 * account else 0


def lapse_rate(product, value, account, duration):
    if value <= account:
        return 0.05 if duration < 6 else 0.10
    during, after = (0.02, [0.02, 0, 0]) if product == "gmab" else (0.03, [0.07, 0.05, 0.02])
    return during if duration < 6 else after[band(value, account)]


def years_of(product, age, duration, account, base, amortization):
    """A dict for each projection year."""
    account, in_force, locked_rate, revenue = account * (1 - 0.135), 1, 0, 0
    for year in range(95 - age):
        value = current_value(product, age, duration, base, locked_rate)
        lapsing = lapse_rate(product, value, account, duration) if account > 0 else 0
        deaths = in_force * PRESCRIBED[age]
        staying = (in_force - deaths) * (1 - lapsing)
        exposed = (in_force + staying) / 2

        grown = account * (1 + (0 if year < 1 else 0.04 if year < 5 else 0.055)) * exp(-0.008)
        asset_charge, new_base = grown * (1 - exp(-0.014)), rolled_up(product, base, age)
        applies = is_in_effect(product, age, duration)
        rider = applies * rider_charge(product, grown - asset_charge, new_base, duration)
        share_paid = min((grown - asset_charge) / (30 + rider), 1)
        closing = max(grown - asset_charge - 30 - rider, 0)
        midway = (account + closing) / 2
        basic = 0.002 * midway + max(0.002 * midway * applies, rider * share_paid)
        excess = max(asset_charge + (30 + rider) * share_paid - basic, 0)
        margin = exposed * (basic + 0.001 * grown + (0.5 * excess if year >= amortization else 0))
        on_death = deaths * max((base + new_base) / 2 - midway, 0) if product == "gmdb" else 0

        account, base, in_force, living = closing, new_base, staying, 0
        if product == "gmwb" and age >= 58:
            locked_rate = locked_rate or (0.06 if age >= 65 else 0.05)
            taken = locked_rate * base * (0.75 if age < 60 and account > 0 else 1)
            living, account = in_force * max(taken - account, 0), max(account - taken, 0)
        if product == "gmwb":
            base = max(base * (1.05 if duration < 10 and not locked_rate else 1), account)
        age, duration = age + 1, duration + 1
        if product == "gmab" and duration == 10:
            living, account = in_force * max(base - account, 0), max(base, account)
        worth = current_value(product, age, duration, base, locked_rate)
        if product == "gmib" and duration >= 7 and worth > account:
            electing = in_force * (1 if age == 80 else [0.05, 0.15, 0.25][band(worth, account)])
            living, in_force = electing * (worth - account), in_force - electing
        if product == "gmwb" and age == 95:
            living += in_force * max(worth - account, 0)

        revenue = revenue * (1 + DR) + margin - living - on_death * (1 + DR) ** 0.5
        yield {
            "current_value": value,
            "rider_fees": exposed * rider * share_paid,
            "margin": margin,
            "death_claims": on_death,
            "living_claims": living,
            "accumulated_net_revenue": revenue,
        }


def greatest_deficiency(yearly_revenue):
    return max(0, -min(accumulate(V**n * amount for n, amount in enumerate(yearly_revenue, 1))))


def worked(product, age=65, duration=2, account=90_000.0, base=100_000.0):
    contract = product, age, duration, account, base
    streams = (surrender_values(*contract, withdrawn, free=0.1) for withdrawn in (0, 0.1))
    basic = max(value for stream in streams for value, _ in stream)
    adjusted = surrender_values(*contract, withdrawn=0, free=0)
    when = max(range(len(adjusted)), key=lambda year: adjusted[year][0])
    amortization = floor(when + 100 * adjusted[when][1] / account + 0.5)
    years = list(years_of(*contract, amortization))
    deficiency = max(0, *(-row["accumulated_net_revenue"] * V**n for n, row in enumerate(years, 1)))
    cash_value = account - surrender_rate(duration) * (PREMIUM - 0.1 * account)
    guaranteed = max(cash_value, adjusted[when][0] + deficiency)
    return SimpleNamespace(
        basic_reserve=basic,
        basic_adjusted_reserve=adjusted[when][0],
        bar_duration=when,
        surrender_charge_amortization_period=amortization,
        years=years,
        deficiency=deficiency,
        cash_value=cash_value,
        reserve=guaranteed if is_in_effect(product, age, duration) else basic,
    )
