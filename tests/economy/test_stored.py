import json

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from vagpu.core.errors import InputError
from vagpu.economy import Scenarios, available_indices, calibration_index
from vagpu.economy.stored import Origin, write_scenarios

RANDOM = np.random.default_rng(3)
EQUITY = np.exp(RANDOM.normal(0.006, 0.045, (300, 24)))
MONEY = 1.002 + RANDOM.normal(0, 0.0002, (300, 24))
SHORT, LONG = RANDOM.uniform(-0.01, 0.06, (2, 300, 25))
SET = Scenarios(300, 24, {"US": EQUITY, "MONEY": MONEY}, {0.25: SHORT, 10.0: LONG})
FILES = {"model": "files", "path": "."}


def led(growth):
    return np.insert(growth, 0, 1.0, axis=1)


@pytest.fixture
def save(tmp_path):
    def saved(**matrices):
        for name, matrix in matrices.items():
            np.savetxt(tmp_path / f"{name}.csv", matrix, delimiter=",", fmt="%.17g")

    return saved


@pytest.mark.parametrize("layout", ["academy", "academy-cumulative", "parquet"])
def test_what_is_written_reads_back(load, settings, tmp_path, layout):
    write_scenarios(SET, tmp_path / "set", layout, Origin("US"))
    keys = {"model": "files", "path": "set"}
    back, rounding = load(24, **keys), 1e-15 * (layout == "academy-cumulative")
    assert (back.count, list(back.growth), list(back.yields)) == (300, ["US", "MONEY"], [0.25, 10])
    np.testing.assert_allclose(back.growth["US"], EQUITY, rtol=rounding)
    np.testing.assert_array_equal(back.yields[0.25], SHORT)
    part = load(5, ["MONEY"], [2.2], count=7, **keys)
    np.testing.assert_allclose(part.growth["MONEY"], MONEY[:7, :5], rtol=rounding)
    np.testing.assert_allclose(part.yields[2.2], (0.8 * SHORT + 0.2 * LONG)[:7, :6], atol=1e-16)
    assert load(5, [], [], **keys).count == 300
    assert calibration_index(settings(**keys)) == "US"


@pytest.mark.parametrize("layout", ["academy", "parquet"])
@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({"months": 25}, "has 24 months, and the projection needs 25; projection.years shortens"),
        ({"count": 301}, "has 300 scenarios, and scenarios.count asks for 301"),
        ({"indices": ["MONY"]}, "has no index 'MONY'; did you mean 'MONEY'?"),
        ({"tenors": [20]}, "has no 20y yields (its tenors: 3m, 10y)"),
        ({"factors": "cumulative"}, "scenarios.factors"),
    ],
)
def test_asking_for_what_a_set_lacks(refusal, tmp_path, layout, asked, expected):
    write_scenarios(SET, tmp_path / "set", layout)
    assert expected in refusal(model="files", path="set", **asked)


def test_later_format_versions_are_refused(refusal, tmp_path):
    write_scenarios(SET, tmp_path / "set", "parquet")
    table = pyarrow.parquet.read_table(tmp_path / "set/scenarios.parquet")
    later = json.dumps({"format_version": 2})
    upgrade = "has format version 2, and this release reads version 1; upgrade vagpu"
    for metadata, expected in (
        ({"vagpu.scenarios": later}, upgrade),
        ({}, "no format version"),
    ):
        pyarrow.parquet.write_table(table.replace_schema_metadata(metadata), tmp_path / "a.parquet")
        assert expected in refusal(model="files", path="a.parquet")
    (tmp_path / "a.parquet").write_bytes(b"PAR1")
    assert "damaged" in refusal(model="files", path="a.parquet")
    write_scenarios(SET, tmp_path / "set")
    (tmp_path / "set/scenario-set.json").write_text(later)
    assert upgrade in refusal(model="files", path="set/US.csv")
    for file in (tmp_path / "set").glob("*.csv"):
        file.unlink()
    assert upgrade in refusal(model="files", path="set")
    (tmp_path / "set/scenario-set.json").write_text("{")
    assert "damaged" in refusal(model="files", path="set")


@pytest.mark.parametrize("name", ["../US", "INT", "UST_1y", "picked"])
def test_an_index_whose_file_would_not_read_back_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="cannot be a file name"):
        write_scenarios(Scenarios(300, 24, {name: EQUITY}, {}), tmp_path / "set")
    assert not list(tmp_path.iterdir())


def test_airg_names_and_cumulative_factors_are_recognised(load, save, settings):
    save(INT=led(EQUITY.cumprod(axis=1)), IntGov=led(MONEY.cumprod(axis=1)), UST_Z1=SHORT)
    save(FundNormalDraws=SHORT, ust_6M=LONG, Property=led(EQUITY.cumprod(axis=1)))
    assert available_indices(settings(**FILES)) == ("INTL", "ITGVT", "Property")
    scenarios = load(24, ["ITGVT"], **FILES)
    np.testing.assert_allclose(scenarios.growth["ITGVT"], MONEY)
    np.testing.assert_array_equal(scenarios.yields[0.5], LONG)


def test_factors_that_cannot_be_told_need_the_setting(load, refusal, save):
    save(MONEY=led(MONEY))
    assert 'set scenarios.factors to "monthly" or "cumulative"' in refusal(**FILES)
    np.testing.assert_array_equal(load(24, factors="monthly", **FILES).growth["MONEY"], MONEY)
    save(US=led(EQUITY))
    np.testing.assert_array_equal(load(24, ["MONEY"], **FILES).growth["MONEY"], MONEY)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, "holds no scenario files"),
        ({"US": led(EQUITY), "MONEY": led(MONEY)[:-1]}, "US.csv 300, MONEY.csv 299"),
        ({"US": EQUITY}, "scenario 1, month 0"),
        ({"US": led(EQUITY - 1), "INTL": led(EQUITY)}, "not a plausible growth factor"),
        ({"US": led(EQUITY - 1)}, "not a plausible growth factor"),
        ({"UST_1y": 100 * LONG}, "is not a yield in decimals"),
        ({"INT": led(EQUITY), "INTL": led(EQUITY)}, "INT.csv and INTL.csv hold the same"),
        ({"US": led(EQUITY), "AGGR": led(EQUITY.cumprod(axis=1))}, "cumulative by the values in"),
        ({"US": led(EQUITY.reshape(200, 12, 3).prod(axis=2))}, "quarterly or yearly steps"),
    ],
)
def test_faults_in_a_folder(refusal, save, files, expected):
    save(**files)
    assert expected in refusal(**FILES)


def test_files_can_take_their_rates_from_elsewhere(load, save):
    save(US=led(EQUITY))
    scenarios = load(12, None, [7], interest="constant", starting_yields=0.04, **FILES)
    np.testing.assert_array_equal(scenarios.yields[7], np.full((300, 13), 0.04))


def test_gans_forward_curve_becomes_par_yields(load, save, settings, tmp_path):
    save(Money=led(MONEY), LargeCapEquity=led(EQUITY))
    (tmp_path / "indexMap.csv").write_text(
        "indexNum,indexFile\n1,LargeCapEquity.csv\n2,Money.csv\n"
    )
    (tmp_path / "ForwardCurve.csv").write_text("base\n11Jun2014\n" + "0.02\n" * 12 + "0.05\n" * 12)
    scenarios = load(24, None, [1 / 12, 2], **FILES)
    np.testing.assert_array_equal(scenarios.growth["Money"], MONEY)
    np.testing.assert_allclose(2 * np.log1p(scenarios.yields[1 / 12][9, 11:13] / 2), [0.02, 0.05])
    zeros = np.exp([-0.01, -0.02, -0.045, -0.07])
    assert scenarios.yields[2][0, 0] == pytest.approx(2 * (1 - zeros[-1]) / zeros.sum())
    assert scenarios.yields[2][0, 24] == pytest.approx(2 * np.expm1(0.025))
    assert calibration_index(settings(**FILES)) is None


def goes_rows():
    scenario, month = np.mgrid[:300, :25]
    columns = {
        "Scen": 9000 - 7 * scenario,
        "TIME": month,
        "US Treasury 3 Month Yield - Spot": LONG,
        "US Treasury 3 Month Yield - Coupon": SHORT,
        "Money Market Price ": 0 * SHORT,
        "Money Market Income": led(MONEY) - 1,
        "Large Cap Price": led(EQUITY) - 1.001,
        "Large Cap Income": 0 * SHORT + 0.001,
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize("by_time", [False, True])
def test_goes_file(load, settings, tmp_path, by_time):
    rows = goes_rows()
    rows = rows.sort_values("TIME", kind="stable") if by_time else rows
    rows.to_csv(tmp_path / "goes.csv", index=False)
    keys = {"model": "files", "path": "goes.csv"}
    for count in (None, 10):
        scenarios = load(20, count=count, **keys)
        np.testing.assert_allclose(scenarios.growth["Large Cap"], EQUITY[:count, :20])
        np.testing.assert_allclose(scenarios.growth["Money Market"], MONEY[:count, :20])
        np.testing.assert_array_equal(scenarios.yields[0.25], SHORT[:count, :21])
    assert calibration_index(settings(**keys)) == "Large Cap"


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda rows: rows.drop(index=28), "scenario 8993 has 0 rows for month 3"),
        (lambda rows: pd.concat([rows, rows[:1]]), "scenario 9000 has 2 rows for month 0"),
        (lambda rows: rows.assign(TIME=rows["TIME"] / 12), "not a month from 0"),
        (lambda rows: rows.assign(**{"Large Cap Price": 1.0}), "a month's return in decimals"),
        (lambda rows: rows.drop(columns="Large Cap Income"), "Large Cap Income: is missing"),
        (lambda rows: rows[:0], "no rows"),
    ],
)
def test_faults_in_a_goes_file(refusal, tmp_path, spoil, expected):
    spoil(goes_rows()[:100]).to_csv(tmp_path / "goes.csv", index=False)
    assert expected in refusal(model="files", path="goes.csv")


def test_real_academy_files(shared, load):
    scenarios = load(9, model="files", path=str(shared("data/academy")))
    assert scenarios.growth["US"][0, :3].tolist() == [1.092469, 1.083986, 1.006021]
    assert scenarios.yields[10][0, :3].tolist() == [0.0423, 0.042787, 0.043649]
    one_path = str(shared("data/academy/academy_sample_scenario.csv"))
    yields = load(360, [], interest="cyclic", rate_paths=one_path).yields
    assert (yields[20][5, 1], yields[30][0, 360]) == (0.022894, 0.0461471)


def test_real_gan_and_goes_files(shared, load, refusal, settings):
    folder = shared("data/gan/risk-neutral")
    scenarios = load(360, None, [1 / 12], model="files", path=str(folder))
    assert (scenarios.count, len(scenarios.growth)) == (1000, 5)
    assert scenarios.growth["LargeCapEquity"][0, 0] == 0.969068
    cash = (1 + scenarios.yields[1 / 12][0, :-1] / 2) ** (1 / 6)
    assert np.mean((scenarios.growth["Money"] / cash).prod(axis=1)) == pytest.approx(1, abs=0.01)
    header = {"model": "files", "path": str(shared("data/goes/header_123121.csv"))}
    assert len(available_indices(settings(**header))) == 17
    assert "has a header and no rows" in refusal(**header)
