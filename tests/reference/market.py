"""What a set of scenarios pays on funds, on the general account and on an annuity."""

import numpy as np


class Market:
    def __init__(self, growth, yields, assets):
        self.growth, self.yields, self.assets = growth, yields, assets
        self.count = len(next(iter(growth.values())))

    def pick(self, scenarios):
        growth, yields = (
            {k: v[scenarios] for k, v in d.items()} for d in (self.growth, self.yields)
        )
        return Market(growth, yields, self.assets)

    def fund_growth(self, proxy, months):
        weights = {proxy: 1} if isinstance(proxy, str) else proxy
        growth = 1.0
        for month in months:
            growth = growth * sum(w * self.growth[index][:, month] for index, w in weights.items())
        return growth

    def controlled_growth(self, proxy, terms, months):
        """A volatility-control fund, whose realised variance is found from the whole history."""
        kept, growth = 0.5 ** (1 / terms.get("half_life_months", 3)), 1.0
        for month in months:
            past = np.reshape(
                [self.fund_growth(proxy, [it]) for it in range(month)], (month, self.count)
            )
            weights = (1 - kept) * kept ** np.arange(month)[::-1]
            variance = kept**month * terms["starting_volatility"] ** 2
            variance = variance + weights @ (12 * np.log(past) ** 2)
            share = np.minimum(terms["target"] / np.sqrt(variance), terms.get("max_weight", 1))
            risky, safe = (self.fund_growth(it, [month]) for it in (proxy, terms["safe"]))
            growth = growth * (share * risky + (1 - share) * safe)
        return growth

    def treasury_rate(self, terms, default_tenor, t):
        coupon = self.yields[terms.get("tenor", default_tenor)][:, t]
        return (1 + coupon / 2) ** 2 - 1 + terms.get("spread", 0)

    def index_growth(self, name, month):
        return self.growth[name][:, month]

    def figure(self, terms, step):
        """What a rate that resets is tied to, at the step's end."""
        if "index" not in terms:
            return self.yields[terms["tenor"]][:, step.end] if "tenor" in terms else 0
        index, length = terms["index"], len(step.months)
        returns = np.log([self.index_growth(index["name"], t) for t in range(step.end)]).T
        squares = returns.reshape(self.count, -1, length).sum(axis=2) ** 2 / step.years
        kept = 0.5 ** (length / index["half_life_months"])
        weights = (1 - kept) * kept ** np.arange(squares.shape[1])[::-1]
        return (1 - weights.sum()) * index["volatility"] ** 2 + squares @ weights

    def earned_rate(self, months):
        """A1.4 D), over these months and not annualised."""
        growth = np.ones(self.count)
        for month in months:
            rate = self.assets.get("earned_rate", self.treasury_rate(self.assets, 1, month))
            growth = growth * (1 + rate) ** (1 / 12)
        return growth - 1
