"""The SOFR curve, the volatility surface and the Heston fit, against QuantLib."""

import datetime

import numpy as np
import pytest
import QuantLib as ql

import vagpu
from tests.cases import bare_run, contracts
from tests.economy import quantlib_market as reference
from tests.economy.quantlib_market import HESTON, RATES, STRIKES, SWAP_RATES, TERMS, TODAY, market
from vagpu import InputError
from vagpu.economy import ScenarioSettings, load_scenarios
from vagpu.economy.heston_options import HestonPricer
from vagpu.economy.own_credit import credit_discount
from vagpu.economy.repricing import market_tables
from vagpu.economy.sofr import monthly_logs
from vagpu.economy.surface import Surface

MONTHS = range(0, 481)
SMILE = {"strikes": [0.8, 1.0], "volatility": {"1y": [0.24, 0.18], "5y": [0.23, 0.2]}}
LOGNORMAL = {"model": "lognormal"}


def factors_of(built):
    return np.exp(monthly_logs(built.rates.swaps, built.rates.par_yields))[MONTHS]


# A year end, the day before Good Friday, and a day whose swaps start on a month's last.
@pytest.mark.parametrize("date", ["2025-12-31", "2026-04-02", "2026-02-25"])
def test_the_curve_is_quantlibs(date):
    date = datetime.date.fromisoformat(date)
    expected = reference.discount_factors(reference.curve(date=date), MONTHS, date)
    np.testing.assert_allclose(factors_of(market(date=date)), expected, rtol=1e-8)


@pytest.mark.thorough
def test_discount_factors_are_kept_and_imply_their_swap_rates():
    discounts = reference.curve()
    dates = [reference.after(month) for month in range(1, 361)]
    dates += reference.last_payments()
    built = market({"discount_factors": {it.ISO(): discounts.discount(it) for it in dates}})
    expected = reference.discount_factors(discounts, MONTHS)
    np.testing.assert_allclose(factors_of(built)[:361], expected[:361], rtol=1e-12)
    implied = dict(zip(built.rates.tenors, built.rates.par_yields, strict=True))
    assert implied[10] == pytest.approx(SWAP_RATES["10y"], abs=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "Tenor,Rate (%)\n" + "".join(f"{k.upper()},{100 * v:.3f}\n" for k, v in SWAP_RATES.items()),
        "tenor,swap_rate\n" + "".join(f"{k},{v:.3%}\n" for k, v in SWAP_RATES.items()),
        f"date,{','.join(SWAP_RATES)}\n2025-12-31,{','.join(map(str, SWAP_RATES.values()))}\n",
    ],
)
@pytest.mark.thorough
def test_a_file_of_swap_rates(tmp_path, text):
    (path := tmp_path / "sofr.csv").write_text(text)
    run = {"valuation_date": TODAY, "scenarios": reference.table({"file": str(path)}, count=2)}
    rates = vagpu.generate_scenarios(run, overrides={"projection.years": 1}).market.rates
    assert rates.par_yields == pytest.approx([*SWAP_RATES.values()])


@pytest.mark.parametrize(
    "text",
    [
        "term,strike,volatility\n1y,0.8,0.24\n1,1,0.18\n5Y,80%,23%\n60m,1.0,0.2\n",
        "Term,80%,100%\n1Y,24,18\n5Y,23,20\n",
        "Strike,1Y,5Y\n80,0.24,0.23\n100,0.18,0.2\n",
    ],
)
@pytest.mark.thorough
def test_a_surface_is_read_long_or_as_a_grid(tmp_path, text):
    (path := tmp_path / "surface.csv").write_text(text)
    given = reference.table(surface={"US": LOGNORMAL | {"file": path}})
    settings = ScenarioSettings.model_validate(given, context={"folder": tmp_path})
    surface = load_scenarios(settings, months=1, valuation_date=TODAY, tenors=()).market.surfaces[
        "US"
    ]
    assert surface.at(0.9, 1) == pytest.approx(0.21)
    assert surface.at(0.5, 3) ** 2 * 3 == pytest.approx((0.24**2 + 5 * 0.23**2) / 2)
    assert surface.at(1.2, 30) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sofr.swap_rates.5y": 3.8}, "sofr.swap_rates.5y"),
        ({"sofr.swap_rates.2y": 0.25}, "no plausible forward rate up to 2y"),
        ({"sofr": {"discount_factors": {"2020-01-31": 0.9}}}, "only dates after"),
        ({"starting_yields": 0.04}, "keep one"),
        ({"risk_neutral.surface.US": SMILE}, "needs five quotes"),
        ({"risk_neutral.surface.US": SMILE | {"strikes": [4800, 6000]}}, "set spot"),
        ({"risk_neutral.surface.US": SMILE | {"strikes": [1.0]}}, "one entry for each"),
    ],
)
def test_a_bad_market_is_refused(changes, message):
    run = {"valuation_date": TODAY, "scenarios": reference.table({"swap_rates": {**SWAP_RATES}})}
    with pytest.raises(InputError, match=message):
        vagpu.generate_scenarios(run, overrides={f"scenarios.{k}": v for k, v in changes.items()})


def test_a_grids_unreadable_heading_is_refused(tmp_path):
    (path := tmp_path / "surface.csv").write_text("Term,80%,l00%\n1Y,24,18\n5Y,23,20\n")
    run = {"valuation_date": TODAY, "scenarios": reference.table(surface={"US": {"file": path}})}
    with pytest.raises(InputError, match=r"l00%.*is not a strike"):
        vagpu.generate_scenarios(run)


def test_own_credit_is_linear_between_tenors():
    found = credit_discount({"1y": 0.01, "3y": 0.02}, np.array([0, 2, 10]))
    assert found == pytest.approx(np.exp([0, -0.03, -0.2]))


@pytest.mark.parametrize("months", [1, 12, 240])
def test_hestons_formula_is_quantlibs(months):
    built, discounts = market(heston={"US": HESTON}), reference.curve()
    expiry, engine = reference.after(months), reference.heston_engine(discounts, with_rates=False)
    years, price = (expiry - reference.day(TODAY)) / 365, discounts.discount(expiry)
    strikes = np.array([0.5, 0.8, 0.99])
    found = HestonPricer.of(built.rates, 0).payoffs(built.indices["US"], np.full(3, years), strikes)
    expected = [reference.put(strike / price, expiry, engine).NPV() for strike in strikes]
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.thorough
def test_a_variance_swap_on_a_heston_surface_is_struck_at_the_mean_variance():
    built = market({"swap_rates": dict.fromkeys(SWAP_RATES, 0.0)}, heston={"US": HESTON})
    strikes = np.exp(np.linspace(-2.5, 0.9, 200))
    grid = Surface(np.full(200, 2.0), strikes, strikes, np.array(0.0))
    quotes = HestonPricer.of(built.rates, 0).volatilities(built.indices["US"], grid)
    found = Surface(grid.terms, strikes, quotes, grid.dividend_yield).variance_swap(2, 1)
    assert found**2 == pytest.approx(0.05 - 0.025 * (1 - np.exp(-2.4)) / 2.4, rel=1e-3)


@pytest.mark.thorough
def test_the_fit_finds_the_model_behind_a_surface():
    settings = reference.settings(surface={"US": reference.heston_surface(0.015)}, **RATES)
    tables = market_tables(settings, TODAY)
    assert tables["repricing"]["error"].abs().max() < 2e-4
    assert dict(tables["heston_parameters"].loc[0, [*HESTON]]) == pytest.approx(HESTON, rel=0.02)


def test_heston_scenarios_give_quantlibs_prices():
    surface = {"US": reference.heston_surface()}
    settings = reference.settings(count=16_384, surface=surface, **RATES)
    growth = load_scenarios(settings, months=120, valuation_date=TODAY, tenors=()).growth
    level, cash = (growth[name].cumprod(axis=1) for name in ("US", "CASH"))
    engine = reference.heston_engine(reference.curve())
    for month in (12 * years for years in TERMS):
        for strike in STRIKES:
            paid = np.maximum(strike - level[:, month - 1], 0) / cash[:, month - 1]
            pairs = paid.reshape(-1, 2).mean(axis=1)
            expected = reference.put(strike, reference.after(month), engine).NPV()
            assert abs(pairs.mean() - expected) < 3 * pairs.std() / len(pairs) ** 0.5


@pytest.mark.thorough
@pytest.mark.parametrize("with_rates", [-0.3, 0.3])
def test_the_fit_allows_for_correlation_with_rates(with_rates):
    keys = {
        "surface": {"US": reference.heston_surface()},
        "correlation": {"US": {"rates": with_rates}},
    }
    table = market_tables(reference.settings(count=16_384, **keys, **RATES), TODAY)["repricing"]
    gap = (table["simulated_volatility"] - table["model_volatility"]).abs()
    assert (gap < 3 * table["simulated_standard_error"]).all()


@pytest.mark.thorough
@pytest.mark.parametrize("contract_greeks", [True, False])
def test_a_guarantees_value_rho_and_vega_are_quantlibs(contract_greeks):
    run = bare_run({"riders": {"gmab": {}}, "maturity_date": datetime.date(2035, 12, 31)})
    surface = {"US": reference.heston_surface()}
    run["scenarios"] = reference.table(count=8192, surface=surface, **RATES)
    run["fair_value"] = {"measures": ["rho", "vega"], "contract_greeks": contract_greeks}
    result = vagpu.greeks(run, inforce=contracts(gmab_base=1e5))

    def put(tenors=(), rate_move=0.0, volatility_move=0.0):
        rates = {tenor: rate + rate_move * (tenor in tenors) for tenor, rate in SWAP_RATES.items()}
        moved = {key: (HESTON[key] ** 0.5 + volatility_move) ** 2 for key in ("v0", "theta")}
        engine = reference.heston_engine(reference.curve(rates), model=HESTON | moved)
        return 1e5 * reference.put(1.0, reference.after(120), engine).NPV()

    expected = {
        ("fair_value", ""): put(),
        ("vega", "US"): (put(volatility_move=1e-4) - put(volatility_move=-1e-4)) / 2e-4,
        **{("rho", it): (put([it], 1e-5) - put([it], -1e-5)) / 2e-5 for it in ("2y", "5y", "10y")},
    }
    table = result.tables["greeks"].fillna("").set_index(["measure", "factor"])
    for figure, value in expected.items():
        found, error = table.loc[figure, ["value", "standard_error"]]
        assert found == pytest.approx(value, abs=3 * error), figure


@pytest.mark.thorough
def test_a_stored_set_keeps_its_curve_and_its_surface(tmp_path):
    (path := tmp_path / "surface.csv").write_text("Term,80%,100%\n1Y,24,18\n5Y,23,20\n")
    table = reference.table(count=4, surface={"US": LOGNORMAL | {"file": str(path)}})
    run = {"valuation_date": TODAY, "projection": {"years": 1}, "scenarios": table}
    vagpu.generate_scenarios(run, tmp_path / "set")
    path.unlink()
    run["scenarios"] = {"model": "files", "path": str(tmp_path / "set")}
    stored = vagpu.generate_scenarios(run).market
    assert stored.surfaces["US"].at(0.8, 5) == pytest.approx(0.23)
    assert factors_of(stored)[120] == pytest.approx(
        reference.curve().discount(ql.Date(31, 12, 2035))
    )
