"""Surrender charges as docs/products.md words them, with a record for each premium."""

import numpy as np

from .contract import months_completed


class SurrenderCharges:
    def __init__(self, contract):
        self.contract, self.terms = contract, contract.product.get("surrender_charge", {})
        self.rates = self.terms.get("rates", [])
        self.free_used = 0.0
        if self.terms.get("on_withdrawals"):
            self.free_used = contract.row.get("withdrawn_this_year", 0.0)
        self.premiums = self.history() if self.terms.get("basis") == "premium_layers" else []
        if not self.premiums:
            self.premiums = [(contract.opening_duration, contract.row.get("premium", 0.0))]

    def history(self):
        """Each premium's months since payment, and what remains of it, oldest first."""
        entries = sorted(self.contract.row.get("premiums", []))
        withdrawn, premiums = -sum(min(amount, 0) for _, amount in entries), []
        for date, amount in entries:
            if amount > withdrawn:
                months = months_completed(date, self.contract.valuation_date)
                premiums.append((months, amount - withdrawn))
            withdrawn = max(withdrawn - max(amount, 0), 0)
        return premiums

    def rate(self, paid, months):
        years = [(paid + month) // 12 for month in months]
        return np.mean([self.rates[year] if year < len(self.rates) else 0 for year in years])

    def aged(self, months):
        return sum(amount for paid, amount in self.premiums if not self.rate(paid, months))

    def free_amount(self, months, account):
        total = sum(amount for _, amount in self.premiums)
        basis = {
            "account_value": account,
            "premium": total,
            "chargeable_premium": total - self.aged(months),
        }[self.terms.get("free_basis", "account_value")]
        return np.minimum(self.terms.get("free_amount", 0) * basis, account)

    def sources(self, months, account, used):
        """Earnings, premium past its charge, and what is left of the free amount after earnings."""
        total = sum(amount for _, amount in self.premiums)
        earnings = np.maximum(account - total, 0) * self.terms.get("earnings_first", False)
        free = np.maximum(self.free_amount(months, account) - used - earnings, 0)
        return earnings, self.aged(months), free

    def free_in_a_year(self, months, account):
        earnings, aged, free = self.sources(months, account, 0)
        return earnings + free + aged * (self.terms.get("basis") == "premium_layers")

    def take(self, months, amount, account, exempt=0):
        """The charge, and the premiums that remain."""
        earnings, aged, free = self.sources(months, account, self.free_used)
        from_earnings = np.minimum(amount, earnings)
        if self.terms.get("basis") == "account_value":
            uncharged = np.maximum(earnings + free, exempt)
            charge = self.rate(self.contract.opening_duration, months)
            return charge * np.maximum(amount - uncharged, 0), self.premiums
        wanted, uncharged = amount - from_earnings, np.maximum(aged + free, exempt - from_earnings)
        charge, remaining = 0.0, []
        for paid, premium in self.premiums:
            taken = np.minimum(premium, wanted)
            charge = charge + self.rate(paid, months) * np.maximum(taken - uncharged, 0)
            wanted, uncharged = wanted - taken, np.maximum(uncharged - taken, 0)
            remaining.append((paid, premium - taken))
        return charge, remaining

    def on_surrender(self, months, account):
        everything = account if self.terms.get("basis") == "account_value" else 1e18
        return np.minimum(self.take(months, everything, account)[0], account)

    def on_withdrawal(self, months, amount, account, exempt):
        if not self.terms.get("on_withdrawals"):
            return 0 * amount
        taken = self.take(months, amount, account, exempt)
        earnings, aged, _ = self.sources(months, account, 0)
        if self.terms.get("basis") == "premium_layers":
            self.free_used = self.free_used - np.clip(amount - earnings, 0, aged)
        self.free_used, (charge, self.premiums) = self.free_used + amount, taken
        return charge
