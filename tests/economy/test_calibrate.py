import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.cases import if_thorough
from vagpu.core.errors import InputError
from vagpu.economy import check_calibration
from vagpu.economy.academy_funds import neutral_volatility
from vagpu.economy.calibrate import calibrate_to_history, calibrate_to_table
from vagpu.economy.prescribed import ACADEMY
from vagpu.economy.return_history import ReturnHistory, read_return_history
from vagpu.files import ReadOptions

FAR = {"mu1": 0.005, "sigma1": 0.02, "p12": 0.2, "mu2": 0.0, "sigma2": 0.1, "p21": 0.5}
STARTS = {"two-regime": {"two_regime": FAR}, "academy": {}}


@pytest.mark.parametrize("model", ["two-regime", if_thorough("academy")])
def test_fit_to_the_2003_table(settings, load, model):
    calibration = calibrate_to_table(settings(model=model, **STARTS[model]), "academy-2003")
    assert len(calibration.fit) == 30
    print(f"largest gap {calibration.fit['error'].abs().max():.2%}")
    # The generator, given the printed table, agrees with the quantiles that the fit reports.
    fitted = tomllib.loads(calibration.to_toml())["scenarios"]
    scenarios = load(120, ["US"], [], model=model, count=30_000, **fitted)
    points = check_calibration(scenarios, "academy-2003").points
    distance = (points["observed"] - calibration.fit["fitted"]) / points["standard_error"]
    assert distance.abs().max() < 4
    assert calibration.fit["error"].abs().max() < 0.02
    if model == "academy":  # The start is neutral: the first month varies as later ones do.
        logs = np.log(scenarios.growth["US"])
        assert logs[:, 0].std() == pytest.approx(logs[:, 60:].std(), rel=0.03)


@pytest.mark.parametrize("published", ACADEMY["equity"].values(), ids=ACADEMY["equity"])
def test_the_academys_starting_volatilities_are_neutral(published):
    assert float(neutral_volatility(published)) == pytest.approx(published["sigma_0"], rel=0.02)


def test_likelihood_recovers_two_regimes(settings, load):
    true = {"mu1": 0.012, "sigma1": 0.035, "p12": 0.04, "mu2": -0.016, "sigma2": 0.078, "p21": 0.2}
    growth = load(12_000, None, [], model="two-regime", two_regime=true, count=1).growth["US"][0]
    start = settings(model="two-regime", two_regime=FAR)
    fitted = calibrate_to_history(start, ReturnHistory(np.log(growth))).parameters
    allowed = {
        "mu1": 0.0015,
        "sigma1": 0.0015,
        "p12": 0.012,
        "mu2": 0.007,
        "sigma2": 0.005,
        "p21": 0.05,
    }
    assert all(abs(fitted[name] - true[name]) < allowed[name] for name in true), fitted


def test_likelihood_recovers_stochastic_volatility(settings, load):
    true = {"tau": 0.18, "phi": 0.15, "sigma_v": 0.22, "rho": -0.55, "a": 0.0}
    growth = load(1440, ["US"], [], equity={"US": true}, count=1).growth["US"][0]
    fitted = calibrate_to_history(settings(), ReturnHistory(np.log(growth))).parameters
    allowed = {"tau": 0.02, "phi": 0.06, "sigma_v": 0.05, "rho": 0.15, "a": 0.04}
    assert all(abs(fitted[name] - true[name]) < allowed[name] for name in true), fitted


RETURNS = np.random.default_rng(0).normal(0.006, 0.04, 601)
LEVEL = 100 * np.cumprod(1 + RETURNS)


@pytest.fixture
def history(tmp_path):
    def read(start=None, end=None, drop=(), **columns):
        dates = pd.date_range("1970-01-31", periods=601, freq="ME")
        frame = pd.DataFrame({"Date": dates, **columns}).drop(index=list(drop))
        frame[::-1].to_csv(tmp_path / "returns.csv", index=False)
        return read_return_history(tmp_path / "returns.csv", ReadOptions(), start, end)

    return read


def test_the_three_layouts_of_a_history_agree(history):
    price = 100 * np.cumprod(1 + RETURNS - 0.002)
    dividend = 12 * 0.002 * np.roll(price, 1)
    layouts = {"total_return": RETURNS}, {"total_return_index": LEVEL}
    for columns in (*layouts, {"price": price, "dividend": dividend}):
        read = history("1971-01", "1999-12", **columns)
        np.testing.assert_allclose(read.log_returns, np.log1p(RETURNS[12:360]))
        assert read.notes == ()


def test_faults_in_a_history_are_named(history):
    with pytest.raises(InputError, match="not one month after"):
        history(drop=[100], total_return=RETURNS)
    with pytest.raises(InputError, match="may be in percent"):
        history(total_return=100 * RETURNS)
    with pytest.raises(InputError, match="is 0 in 1 months from 2020-01"):
        history(price=LEVEL, dividend=[1] * 600 + [0])
    with pytest.raises(InputError, match="not a yield"):
        history(price=LEVEL, dividend=0.02)
    with pytest.raises(InputError, match="has 12 monthly returns"):
        history(end="1970-12", total_return=RETURNS)
    with pytest.raises(InputError, match="such as 1956-01"):
        history(end="1990", total_return=RETURNS)
    daily = np.exp(np.random.default_rng(1).normal(0, 0.01, 601 * 21).cumsum())
    (note,) = history(total_return_index=daily.reshape(601, 21).mean(axis=1)).notes
    assert "look like monthly averages" in note


def test_shillers_file(shared):
    path = shared("data/market/sp500_shiller.csv")
    with pytest.raises(InputError, match=r"row 1832, column Dividend: is 0 .* from 2023-07"):
        read_return_history(path, ReadOptions())
    read = read_return_history(path, ReadOptions(), "1956-01", "2003-12")
    assert read.log_returns.std() == pytest.approx(0.0348, abs=1e-4)
    assert "are monthly averages" in read.notes[0]
