"""A contract with index-linked segments along one scenario, from docs/index-linked.md.

The company's cash is followed through what it buys, sells and pays, not the ledger's lines.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist, mean

from scipy.optimize import brentq

from .contract import by_age, by_year, months_completed
from .mortality import death_rate

NORMAL, HIGHEST_CAP = NormalDist(), 10
DECLARED = ("cap", "participation", "step_rate", "upper_participation")


def effective(semi_annual):
    return (1 + semi_annual / 2) ** 2 - 1


def credit(terms, gain):
    """The manual's table of designs, which the lists of options below must reproduce."""
    design, buffer = terms.get("design", "point_to_point"), terms.get("buffer", 0)
    share = terms.get("participation", 1)
    if gain < 0:
        if gain >= -buffer and design in ("dual_step", "dual_direction"):
            return terms["step_rate"] if design == "dual_step" else -gain
        return max(min(gain + buffer, 0), -terms.get("floor", 1))
    if design in ("step", "dual_step"):
        return terms["step_rate"]
    if design == "tiered":
        above = max(gain - terms["tier"], 0)
        return share * (gain - above) + terms["upper_participation"] * above
    return min(share * gain, terms.get("cap", math.inf))


def legs(terms):
    """(kind, strike, amount)"""
    design, buffer = terms.get("design", "point_to_point"), terms.get("buffer", 0)
    share, edge = terms.get("participation", 1), 1 - buffer
    held = [("put", edge, -1)]
    if "floor" in terms:
        held.append(("put", edge - terms["floor"], 1))
    if design in ("step", "dual_step"):
        return [*held, ("digital", 1 if design == "step" else edge, terms["step_rate"])]
    held.append(("call", 1, share))
    if design == "tiered":
        return [*held, ("call", 1 + terms["tier"], terms["upper_participation"] - share)]
    if "cap" in terms:
        held.append(("call", 1 + terms["cap"] / share, -share))
    if design == "dual_direction":
        held[0] = ("put", edge, -2)
        held += [("put", 1, 1), ("digital_put", edge, -buffer)]
    return held


@dataclass(frozen=True)
class Quotes:
    """What options on one index are priced from, at one time."""

    index: dict
    variance: float
    rate: float  # Effective

    def discount(self, years):
        return (1 + self.rate) ** -years

    def total_variance(self, log_strike, years):
        """With its slope in the log of strike over forward."""
        if "long_term_volatility" in self.index:
            speed = 12 * math.log(2) / self.index.get("half_life_months", 6)
            near = (1 - math.exp(-speed * years)) / speed
            level = self.index["long_term_volatility"] ** 2 * (years - near) + self.variance * near
        else:
            level = self.variance * years
        if "skew" not in self.index:
            return level, 0.0
        rho, phi = self.index["skew"], self.index.get("curvature", 0.8)
        phi /= math.sqrt(level * (1 + level))
        root = math.sqrt((phi * log_strike + rho) ** 2 + 1 - rho**2)
        slope = level / 2 * phi * (rho + (phi * log_strike + rho) / root)
        return level / 2 * (1 + rho * phi * log_strike + root), slope

    def price(self, kind, strike, spot, years):
        forward = spot * math.exp(-self.index["dividend_yield"] * years) / self.discount(years)
        variance, slope = self.total_variance(math.log(strike / forward), years)
        deviation = math.sqrt(variance)
        lower = math.log(forward / strike) / deviation - deviation / 2
        call = forward * NORMAL.cdf(lower + deviation) - strike * NORMAL.cdf(lower)
        digital = NORMAL.cdf(lower) - NORMAL.pdf(lower) * slope / (2 * deviation)
        put = call - forward + strike
        worth = {"call": call, "put": put, "digital": digital, "digital_put": 1 - digital}
        return self.discount(years) * worth[kind]

    def leg_values(self, terms, spot, years):
        return [amount * self.price(kind, at, spot, years) for kind, at, amount in legs(terms)]

    def options(self, terms, spot, months, locked=0.0):
        """For a base of 1, with this many months of the term left."""
        if not terms.get("annual_lock"):
            return sum(self.leg_values(terms, spot, months / 12))
        later = (months - 1) // 12
        years = months / 12 - later
        this_year = self.discount(years) + sum(self.leg_values(terms, spot, years))
        each_later = self.discount(1) + sum(self.leg_values(terms, 1, 1))
        return (1 + locked) * this_year * each_later**later - self.discount(months / 12)


class Path:
    """One scenario's price indices, variances and yields, at the ends of steps."""

    def __init__(self, run, market, length):
        self.indices, self.market = run["indices"], market
        self.levels, self.variances = {}, {}
        for name, index in self.indices.items():
            level, variance, years = index["level"], index["volatility"] ** 2, length / 12
            for t in range(0, 12 * run["projection"]["years"] + 1, length):
                if t:
                    total = market.fund_growth(name, range(t - length, t)).item()
                    move = math.log(total) - index["dividend_yield"] * years
                    level *= math.exp(move)
                    variance = self.moved(index, variance, move, years)
                self.levels[name, t], self.variances[name, t] = level, variance

    @staticmethod
    def moved(index, variance, move, years):
        kept = 0.5 ** (12 * years / index.get("half_life_months", 6))
        if index.get("volatility_basis") == "realised":
            return kept * variance + (1 - kept) * move**2 / years
        if "long_term_volatility" not in index:
            return variance
        response, leverage = index.get("response", 0.5), index.get("leverage", 0.6)
        realised = (1 + leverage if move < 0 else 1 - leverage) * move**2 / years
        target = response * realised + (1 - response) * index["long_term_volatility"] ** 2
        return kept * variance + (1 - kept) * target

    def quoted(self, tenor, t):
        return self.market.yields[tenor][0, t].item()

    def quotes(self, name, tenor, t):
        return Quotes(self.indices[name], self.variances[name, t], effective(self.quoted(tenor, t)))


class Holding:
    """One segment of one contract. `age` is the months gone of its present term."""

    def __init__(self, design, given, age, path):
        self.design, self.path, self.age, self.t = design, path, age, 0
        self.index, self.term = path.indices[design["index"]], 12 * design["term_years"]
        self.has_renewed = False  # In the step just ended
        self.tenor = design.get("tenor", design["term_years"])
        self.adjustment_tenor = design.get("adjustment_tenor", self.tenor)
        self.terms = design | {key: given[key] for key in DECLARED if key in given}
        self.base, self.locked = given.get("base", 0.0), given.get("locked_credit", 0.0)
        self.start_level = given.get("start_level", self.level)
        today = path.quoted(self.adjustment_tenor, 0)
        self.start_yield = effective(given.get("start_yield", today))
        then = (1 + self.start_yield) * (1 + self.quotes.rate) / (1 + effective(today)) - 1
        self.opening = replace(self.quotes, rate=then)
        self.cost = given.get("option_cost", self.opening.options(self.terms, 1, self.term))

    @property
    def level(self):
        return self.path.levels[self.design["index"], self.t]

    @property
    def quotes(self):
        return self.path.quotes(self.design["index"], self.tenor, self.t)

    @property
    def adjustment_yield(self):
        return effective(self.path.quoted(self.adjustment_tenor, self.t))

    def options(self):
        spot = self.level / self.start_level
        return self.quotes.options(self.terms, spot, self.term - self.age, self.locked)

    def accrued(self):
        period = 12 if self.design.get("annual_lock") else self.term
        gone = self.age % period / period
        scaled = {k: gone * v for k, v in self.terms.items() if k in ("cap", "step_rate", "buffer")}
        gain = self.level / self.start_level - 1
        return (1 + self.locked) * (1 + credit(self.terms | scaled, gain))

    def worth(self, adjusted=True):
        """The interim value of a base of 1."""
        design, left = self.design, self.term - self.age
        method = design.get("interim_value", "replication")
        if self.has_renewed:
            return 1.0
        if method == "accrual":
            return self.accrued()
        if method == "discounted":
            rate = self.adjustment_yield if adjusted else self.start_yield
            bond = (1 + rate + design.get("discount_spread", 0)) ** (-left / 12)
            bond += design.get("rebate", 0) * left / self.term
        else:
            bond = 1 - self.cost * left / self.term
            if design.get("amortization") == "repriced":
                bond = 1 - self.opening.options(self.terms, 1, left)
            if adjusted and design.get("market_value_adjustment", True):
                bond *= ((1 + self.start_yield) / (1 + self.adjustment_yield)) ** (left / 12)
        values = self.quotes.leg_values(self.terms, self.level / self.start_level, left / 12)
        trading = design.get("trading_cost", 0) * sum(map(abs, values)) if self.age else 0
        return bond + self.options() - trading

    @property
    def value(self):
        return self.base * self.worth()

    @property
    def hedge(self):
        return self.index.get("hedged_share", 1) * self.base * self.options()

    def margin_on(self, amount):
        return self.index.get("hedge_margin", 0.2) * self.index.get("hedged_share", 1) * abs(amount)

    def advance(self, months):
        """Returns the credit, if a term ends."""
        self.t, before, self.age = self.t + months, self.age, self.age + months
        self.has_renewed = ends = self.age >= self.term
        if ends or (self.design.get("annual_lock") and self.age // 12 > before // 12):
            earned = credit(self.terms, self.level / self.start_level - 1)
            self.locked, self.start_level = (1 + self.locked) * (1 + earned) - 1, self.level
        if not ends:
            return None
        paid, self.locked, self.age = self.base * self.locked, 0.0, self.age - self.term
        self.base += paid
        self.start_yield, self.opening = self.adjustment_yield, self.quotes
        # A term that began within the step is bought at the step's end, for the months left.
        left = self.term - self.age
        self.terms = self.declared(left)
        self.cost = self.quotes.options(self.terms, 1, left) * self.term / left
        return paid

    def declared(self, months):
        design, quotes = self.design, self.quotes
        if "budget_spread" in design:
            budget = max(quotes.rate + design["budget_spread"], 0)
        elif (budget := design.get("option_budget")) is None:
            return design
        spend, least = 1 - (1 + budget) ** (-months / 12), design.get("guaranteed_rate", 0)

        def overspent(rate, terms, key):
            return quotes.options(terms | {key: rate}, 1, months) - spend

        def solved(terms, key, low, high):
            if overspent(low, terms, key) >= 0:
                return terms | {key: low}
            return terms | {key: brentq(overspent, low, high, (terms, key), xtol=1e-15)}

        for key in ("step_rate", "upper_participation"):
            if key in design:
                return solved(design, key, least, 100)
        if "cap" not in design:
            return solved(design, "participation", least, 100)
        uncapped = design | {"cap": HIGHEST_CAP}
        if quotes.options(uncapped, 1, months) <= spend:
            return solved(uncapped, "participation", design.get("participation", 1), 100)
        return solved(design, "cap", least, HIGHEST_CAP)


class LinkedProjection:
    """One fund, segments, a GMDB and a lifetime GMWB. No contract matures within the projection."""

    def __init__(self, run, contract, market, length):
        self.contract, self.market, self.length = contract, market, length
        self.product, row = contract.product, contract.row
        ((name, self.fund_terms),) = run["funds"].items()
        self.fund, self.in_force = row[f"av_{name}"], 1.0
        self.riders = self.product["riders"]
        self.bases = {name: row[f"{name}_base"] for name in self.riders}
        self.locked_rate = None
        self.holdings = self.read_holdings(run, Path(run, market, length))
        self.starting_assets = self.cash_value(0)
        self.cash = self.starting_assets - self.fund - self.total("hedge")

    def read_holdings(self, run, path):
        """By segment and source. Money that moves at a renewal begins a term of its own."""
        row, holdings = self.contract.row, {}
        for name, design in run["segments"].items():
            given = {k.removeprefix(f"{name}_"): v for k, v in row.items() if k.startswith(name)}
            if not given.get("base"):
                continue
            age = months_completed(given["start_date"], run["valuation_date"])
            source = holdings[name, None] = Holding(design, given, age, path)
            for target in design.get("renews_into", {}):
                if terms := run["segments"].get(target):
                    gone = age % (12 * terms["term_years"])
                    holdings[target, source] = Holding(terms, {}, gone, path)
        return holdings

    def total(self, name):
        return sum(getattr(holding, name) for holding in self.holdings.values())

    @property
    def account(self):
        return self.fund + self.total("value")

    def interim_margin(self):
        return sum(it.margin_on(it.value - it.base) for it in self.holdings.values())

    def charge_rate(self, month):
        rates = self.product.get("surrender_charge", {}).get("rates", [])
        return by_year([*rates, 0], self.contract.duration_months(month) // 12)

    def cash_value(self, t):
        """VM-21 1.D.1: with assets at book value, it leaves out the market value adjustment."""
        at_book = sum(it.base * it.worth(adjusted=False) for it in self.holdings.values())
        return self.fund + at_book - self.charge_rate(t) * self.account

    def take(self, amount):
        """Pro rata. Returns what the account pays, what is sold for it, and the margin on it."""
        paid = min(amount, self.account)
        share = paid / self.account if paid else 0.0
        sold, margin = share * (self.fund + self.total("hedge")), share * self.interim_margin()
        self.fund *= 1 - share
        for holding in self.holdings.values():
            holding.base *= 1 - share
        return paid, sold, margin

    def credit_terms(self):
        """Returns those that renew, the margin, and the options' payoffs less new ones' cost."""
        renewed, margin, cash = [], 0.0, 0.0
        for holding in self.holdings.values():
            if (paid := holding.advance(self.length)) is not None:
                renewed.append(holding)
                margin += holding.margin_on(paid)
                cash += holding.index.get("hedged_share", 1) * paid - holding.hedge
        return renewed, margin, cash

    def reallocate(self, renewed):
        """Returns the company's cash from it."""
        held = self.fund + self.total("hedge")
        for source, value in [(it, it.value) for it in renewed]:
            for name, share in source.design.get("renews_into", {}).items():
                source.base -= share * value
                if name == "funds":
                    self.fund += share * value
                else:
                    self.holdings[name, source].base += share * value
        return held - self.fund - self.total("hedge")

    def lapse_rate(self, months):
        rule = self.contract.assumptions["lapse"]
        if self.account <= 0:
            return 0.0
        moneyness = max(self.bases.values()) / max(self.account, 1e-6)
        multiplier = min(max(1 - rule["slope"] * (moneyness - 1), rule["floor"]), 1)
        return 1 - (1 - rule["rate"] * multiplier) ** (len(months) / 12)

    def withdrawal(self, start):
        if "gmwb" not in self.riders:
            return self.contract.assumptions["withdrawals"]["rate"] * self.account
        terms, age = self.riders["gmwb"], self.contract.age(start)
        if self.locked_rate is None and age >= terms["earliest_age"]:
            self.locked_rate = by_age(terms["withdrawal_rate"], age)
        return (self.locked_rate or 0) * self.bases["gmwb"]

    def advance(self, start):
        end, years = start + self.length, self.length / 12
        months, flows = range(start, end), {}
        dying = death_rate(self.contract.assumptions["mortality"], self.contract, months)
        deaths, lapses = (
            self.in_force * dying,
            self.in_force * (1 - dying) * self.lapse_rate(months),
        )
        staying = self.in_force - deaths - lapses
        opening, margin_before = self.account, self.interim_margin()
        opening_bonds = self.total("value") - self.total("hedge")

        growth = self.market.fund_growth(self.fund_terms["proxy"], months).item()
        self.fund *= growth * math.exp(-self.fund_terms["fee"] * years)
        renewed, margin, cash = self.credit_terms()
        asset_charge = self.fund * (1 - math.exp(-self.product.get("asset_charge", 0) * years))
        self.fund -= asset_charge
        fees = sum(it.get("charge", 0) * self.bases[name] for name, it in self.riders.items())
        _, sold, fee_margin = self.take(fees * years)
        margin += fee_margin
        cash += asset_charge + sold - margin

        # Those who leave bear half of the step.
        average = (opening + self.account) / 2
        leaving_margin = (margin_before + self.interim_margin()) / 2
        flows["death_claims"] = deaths * max(self.bases.get("gmdb", 0) - average, 0)
        flows["surrender_charges"] = lapses * average * mean(map(self.charge_rate, months))
        expenses = self.contract.assumptions["expenses"]
        yearly = expenses["per_contract"] + expenses["of_account_value"] * average
        flows["expenses"] = yearly * years * (self.in_force + staying) / 2
        # The bonds that they began with are paid out in mid-step, and the rest at its end.
        grown = self.total("value") - self.total("hedge") - opening_bonds
        settled = (deaths + lapses) * ((cash - grown) / 2 - leaving_margin)
        middle = -(deaths + lapses) * opening_bonds
        middle += flows["surrender_charges"] - flows["death_claims"] - flows["expenses"]

        wanted, before = self.withdrawal(start) * years, self.account
        paid, sold, withdrawal_margin = self.take(wanted)
        if "gmdb" in self.bases and wanted:
            self.bases["gmdb"] *= 1 - wanted / max(before, wanted)
        cash += sold - wanted - withdrawal_margin + self.reallocate(renewed)
        if self.contract.duration_months(end) // 12 > self.contract.duration_months(start) // 12:
            for name, terms in self.riders.items():
                if terms["design"] == "ratchet":
                    self.bases[name] = max(self.bases[name], self.account)

        earned = self.market.earned_rate(months).item()
        self.cash = self.cash * (1 + earned) + middle * math.sqrt(1 + earned)
        self.cash += settled + staying * cash
        self.in_force = staying
        flows["index_hedge_margin"] = (deaths + lapses) * (leaving_margin + margin / 2)
        flows["index_hedge_margin"] += staying * (margin + withdrawal_margin)
        each = {
            "account_value": self.account,
            "separate_account": self.fund,
            "index_hedges": self.total("hedge"),
            "account_withdrawn": paid,
            "withdrawal_claims": wanted - paid,
            **{f"{name}_guarantee": base for name, base in self.bases.items()},
        }
        for (name, _), holding in self.holdings.items():
            for line, amount in (("base", holding.base), ("interim_value", holding.value)):
                each[f"{name}_{line}"] = each.get(f"{name}_{line}", 0) + amount
        flows |= {line: staying * amount for line, amount in each.items()}
        assets = self.cash + staying * (self.fund + self.total("hedge"))
        flows["accumulated_deficiency"] = staying * self.cash_value(end) - assets
        return flows | {"deaths": deaths, "lapses": lapses, "earned_rate": earned}
