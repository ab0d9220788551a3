import datetime

import numpy as np
import pandas as pd
import pytest

from vagpu.economy import annuity_rate_adjustment
from vagpu.economy.curves import YieldCurve
from vagpu.economy.market_yields import YieldHistory
from vagpu.economy.swap_forwards import expected_forward_rates, forward_rates
from vagpu.files import ReadOptions

# The exhibit of AG 43 A1.5) A).
SWAPS = [2.57, 3.07, 3.44, 3.74, 3.97, 4.17, 4.34, 4.48, 4.60, 4.71]
ZEROS = [0.97494, 0.94118, 0.90302, 0.86231, 0.82124, 0.77972, 0.73868, 0.69894, 0.66050, 0.62303]
FORWARDS = [2.5700, 3.5879, 4.2251, 4.7208, 5.0010, 5.3249, 5.5557, 5.6860, 5.8209, 6.0131]
EXPECTED = [4.8749, 5.3057, 5.3360, 5.5209, 5.7631]
ZEROS_IN_FIVE_YEARS = [0.95352, 0.90547, 0.85961, 0.81463, 0.77024]

DAILY = """Date,1 Mo,1.5 Month,1 Yr,20 Yr
05/29/2026,0.05,,3.5,4.75
05/28/2026,0.06,N/A,3.6,4.85
05/22/2026,0.07,0.08,3.7,4.95
"""


def test_the_swap_exhibit_to_its_printed_digits():
    curve = YieldCurve.of({year: rate / 100 for year, rate in enumerate(SWAPS, 1)})
    forwards, expected = forward_rates(curve, 10), expected_forward_rates(curve, 5, 5)
    assert np.cumprod(1 / (1 + forwards)).round(5).tolist() == ZEROS
    assert (100 * forwards).round(4).tolist() == FORWARDS
    assert (100 * expected).round(4).tolist() == EXPECTED
    assert np.cumprod(1 / (1 + expected)).round(5).tolist() == ZEROS_IN_FIVE_YEARS


def test_swap_forwards_give_the_exhibits_par_yields(load, settings):
    curve = {f"{year}y": rate / 100 for year, rate in enumerate(SWAPS, 1)}
    keys = {"interest": "swap-forwards", "starting_yields": curve}
    yields = load(400, [], [1, 5], count=3, **keys).yields
    yearly = {tenor: (1 + paths / 2) ** 2 - 1 for tenor, paths in yields.items()}
    np.testing.assert_allclose(yearly[5][:, 0], 0.0397)
    np.testing.assert_allclose(yearly[1][:, 60:72], 0.048749, atol=1e-6)
    par = (1 - ZEROS_IN_FIVE_YEARS[-1]) / sum(ZEROS_IN_FIVE_YEARS)
    np.testing.assert_allclose(yearly[5][:, 60], par, atol=2e-6)
    np.testing.assert_allclose(yearly[1][:, 400], 0.060131 - 0.0115 + 0.005, atol=1e-6)
    assert annuity_rate_adjustment(settings(**keys)) == 0.003
    assert annuity_rate_adjustment(settings()) == 0


def test_constant_rates_interpolate_and_take_no_memory(load):
    yields = load(24, [], [3, 30], interest="constant", starting_yields={"1y": 0.01, "5y": 0.03})
    np.testing.assert_allclose(yields.yields[3], np.full((1000, 25), 0.02))
    assert yields.yields[30][0, 0] == 0.03
    assert yields.yields[3].strides == (0, 0)


def test_rate_paths_are_mated_cyclically(load, tmp_path):
    (tmp_path / "UST_7y.csv").write_text("0.03,0.01,0.011\n0.03,0.02,0.021\n0.03,0.04,0.041\n")
    scenarios = load(1, ["ITGVT"], [7], count=7, interest="cyclic", rate_paths=".")
    assert scenarios.yields[7][:, 1].tolist() == [0.01, 0.02, 0.04, 0.01, 0.02, 0.04, 0.01]
    assert scenarios.growth["ITGVT"][::3].min() > 1.04


@pytest.fixture
def curve_on(tmp_path):
    def read(text, day):
        (tmp_path / "yields.csv").write_text(text)
        curve = YieldHistory(tmp_path / "yields.csv", ReadOptions()).curve_on(day)
        return dict(zip((12 * curve.tenors).round(1), curve.yields, strict=True))

    return read


def test_treasury_file_gives_the_row_of_the_valuation_date(curve_on):
    assert curve_on(DAILY, datetime.date(2026, 5, 28)) == {1: 0.0006, 12: 0.036, 240: 0.0485}
    no_30_year = DAILY.replace("5\n", "5,\n").replace("20 Yr", "20 Yr,30 Yr")
    assert curve_on(no_30_year, datetime.date(2026, 5, 28))[240] == 0.0485
    sunday, memorial_day = datetime.date(2026, 5, 31), datetime.date(2026, 5, 25)
    assert curve_on(DAILY.replace("4.75", "4.75%"), sunday)[240] == 0.0475
    with pytest.warns(UserWarning, match="those of 2026-05-22"):
        assert curve_on(DAILY, memorial_day)[1.5] == 0.0008


@pytest.mark.parametrize(
    ("text", "day", "expected"),
    [
        (DAILY, "2026-06-30", "no row for the valuation date, 2026-06-30"),
        (DAILY, "2026-01-01", "run from 2026-05-22 to 2026-05-29"),
        (DAILY, None, "valuation_date: is required"),
        (DAILY.replace("3.5", "x"), "2026-05-29", "row 2, column 1 Yr: 'x' cannot be read"),
        (DAILY.replace("3.5", "#DIV/0!"), "2026-05-29", "row 2, column 1 Yr: the cell cannot"),
        (DAILY.replace("4.75", "0.0475"), "2026-05-29", "row 2, column 20 Yr"),
        (DAILY.replace("/28/", "/29/"), "2026-05-29", "row 3, column Date: repeats"),
        ("Date,3 Mo\n2021-03-31,0.03\n", "2021-03-31", "scenarios.read.percent_columns"),
        ("Date,Rate\n2021-03-31,0.03\n", "2021-03-31", "no column named for a tenor"),
        ("year,month,3_month,240_month\n2019,12,1.55,0.0225\n", "2019-12-31", "is in percent"),
    ],
)
def test_faults_in_a_yield_file(refusal, tmp_path, text, day, expected):
    (tmp_path / "y.csv").write_text(text)
    date = day and datetime.date.fromisoformat(day)
    assert expected in refusal(interest="constant", starting_yields="y.csv", date=date)


def test_naic_mean_reversion_point(load, refusal, tmp_path):
    months = pd.date_range(end="2021-06-30", periods=606, freq="ME")
    level = [0.07] * 480 + [0.04] * 84 + [0.02] * 36 + [0.15] * 6
    history = pd.DataFrame({"Date": months, "20 Yr": level})
    mid_month = history.assign(Date=months - pd.Timedelta(days=9), **{"20 Yr": 0.2})
    pd.concat([history, mid_month]).to_csv(tmp_path / "history.csv", index=False)
    keys = {"indices": [], "tenors": [20], "starting_yields": 0.03, "count": 5}
    by_rule = load(mean_reversion="history.csv", date=datetime.date(2021, 6, 30), **keys)
    # 0.2 × 7% + 0.3 × 3.4% + 0.5 × 2% = 3.42%
    np.testing.assert_array_equal(by_rule.yields[20], load(mean_reversion=0.035, **keys).yields[20])
    message = refusal(mean_reversion="history.csv", date=datetime.date(2022, 1, 31), **keys)
    assert "6 are missing, the first in 2021-07" in message


def test_real_market_files(shared, load, refusal):
    daily = str(shared("data/market/daily-treasury-rates.csv"))
    start = load(1, [], interest="constant", starting_yields=daily, date=datetime.date(2026, 1, 2))
    assert [start.yields[tenor][0, 0] for tenor in (0.25, 1, 30)] == [0.0365, 0.0347, 0.0486]
    monthly = shared("data/market/ust_historical.csv")
    history = YieldHistory(monthly, ReadOptions())
    points = [history.mean_reversion(datetime.date(year, 3, 31)) for year in range(2016, 2021)]
    assert points == [0.0375, 0.0375, 0.035, 0.035, 0.035]
    assert history.curve_on(datetime.date(2018, 12, 31)).at(0.25) == 0.0245
    message = refusal(starting_yields=str(monthly), date=datetime.date(2019, 12, 31))
    assert "row 802, column 3_month: '1.55' is in percent" in message
