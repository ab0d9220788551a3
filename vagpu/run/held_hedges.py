"""Held positions that have no price of their own take the pricing basis's volatilities."""

from vagpu.economy import risk_neutral_market
from vagpu.hedging.instruments.today import marked
from vagpu.hedging.pricing import keys_under
from vagpu.hedging.settings import HedgingSettings
from vagpu.run.settings import RunSettings


def marked_hedging(settings: RunSettings) -> HedgingSettings:
    hedging, own, date = settings.hedging, settings.fair_value.scenarios, settings.valuation_date
    if not any(terms.missing_volatility for terms in hedging.positions.values()):
        return hedging
    if (basis := own or settings.scenarios).risk_neutral is None:
        return hedging
    with keys_under("fair_value.scenarios" if own else "scenarios"):
        positions = marked(hedging.positions, date, risk_neutral_market(basis, date), "scenarios")
    return hedging.model_copy(update={"positions": positions})
