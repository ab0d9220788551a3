"""One market, as a run file has it and as QuantLib does. The quotes are made up."""

import datetime

import numpy as np
import QuantLib as ql

from vagpu.economy import ScenarioSettings, risk_neutral_market

TODAY = datetime.date(2025, 12, 31)
SWAP_RATES = {
    "1w": 0.0432, "1m": 0.043, "6m": 0.0415, "1y": 0.0398, "18m": 0.0385, "2y": 0.0377,
    "5y": 0.0381, "10y": 0.0405, "20y": 0.0428, "30y": 0.0412,
}  # fmt: skip
HESTON = {"v0": 0.025, "theta": 0.05, "kappa": 1.2, "xi": 0.5, "rho": -0.7}
RATES = {"rate_volatility": 0.01, "rate_reversion": 0.05}
STRIKES, TERMS = (0.7, 0.85, 1.0, 1.15, 1.3), (1, 2, 5, 10)
YEARS = ql.Actual365Fixed()


def table(sofr=None, count=256, **risk_neutral):
    return {
        "model": "risk-neutral",
        "count": count,
        "sofr": sofr or {"swap_rates": SWAP_RATES},
        "risk_neutral": risk_neutral,
    }


def settings(*args, **keys):
    return ScenarioSettings.model_validate(table(*args, **keys))


def market(*args, date=TODAY, **keys):
    return risk_neutral_market(settings(*args, **keys), date)


def day(date):
    return ql.Date(date.day, date.month, date.year)


def after(months, date=TODAY):
    return ql.NullCalendar().advance(day(date), months, ql.Months, ql.Unadjusted, True)


def curve(rates=SWAP_RATES, date=TODAY):
    built = ql.PiecewiseLogLinearDiscount(day(date), _swaps(rates, date), YEARS)
    built.enableExtrapolation()
    return ql.YieldTermStructureHandle(built)


def last_payments():
    return [swap.pillarDate() for swap in _swaps(SWAP_RATES, TODAY)]


def _swaps(rates, date):
    ql.Settings.instance().evaluationDate = day(date)
    return [
        ql.OISRateHelper(2, ql.Period(tenor), rate, ql.Sofr(), paymentLag=2)
        for tenor, rate in rates.items()
    ]


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(day(TODAY), rate, YEARS))


def put(strike, expiry, engine):
    payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
    option.setPricingEngine(engine)
    return option


def black_scholes(discounts, volatility, dividend_yield=0.0):
    level = ql.BlackConstantVol(day(TODAY), ql.NullCalendar(), volatility, YEARS)
    spot, volatilities = ql.QuoteHandle(ql.SimpleQuote(1)), ql.BlackVolTermStructureHandle(level)
    return ql.BlackScholesMertonProcess(spot, flat(dividend_yield), discounts, volatilities)


def heston_engine(discounts, dividend_yield=0.0, with_rates=True, model=HESTON):
    v0, theta, kappa, xi, rho = model.values()
    spot, dividends = ql.QuoteHandle(ql.SimpleQuote(1)), flat(dividend_yield)
    model = ql.HestonModel(ql.HestonProcess(discounts, dividends, spot, v0, kappa, theta, xi, rho))
    if not with_rates:
        return ql.AnalyticHestonEngine(model)
    return ql.AnalyticHestonHullWhiteEngine(model, hull_white(discounts), 192)


def hull_white(discounts):
    return ql.HullWhite(discounts, RATES["rate_reversion"], RATES["rate_volatility"])


def heston_surface(dividend_yield=0.0):
    """The quotes of HESTON under RATES."""
    discounts = curve()
    engine = heston_engine(discounts, dividend_yield)
    process = black_scholes(discounts, 0.2, dividend_yield)

    def implied(strike, years):
        option = put(strike, after(12 * years), engine)
        return option.impliedVolatility(option.NPV(), process, 1e-9)

    quotes = {f"{years}y": [implied(strike, years) for strike in STRIKES] for years in TERMS}
    return {"strikes": STRIKES, "volatility": quotes, "dividend_yield": dividend_yield}


def discount_factors(discounts, months, date=TODAY):
    return np.array([discounts.discount(after(month, date)) for month in months])
