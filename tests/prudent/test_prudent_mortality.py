import tomllib

import numpy as np
import pytest

import vagpu
from tests.cases import above_cash_value
from tests.prudent.by_formula import claims, published
from vagpu.core.settings import merged

MGDB, ANNUITY, G2 = map(published, ("1994-mgdb-alb", "annuity-2000", "g2"))
EXPERIENCE = """year,sex,age,exposure,deaths,duration,segment,exposure_amount,death_amount
2021,M,65,10000,100,1,a,1000,20
2024,M,75,10000,400,5,a,3000,100
2024,F,65,10000,25,5,a,1000,1
"""
EXPECTED = 1e4 * np.array([MGDB["male"][65], MGDB["male"][75], MGDB["female"][65]])
DEATHS = np.array([100, 400, 25])


@pytest.fixture
def study(run, block, tmp_path):
    def result(experience=EXPERIENCE, inforce=block, out=None, **keys):
        (tmp_path / "deaths.csv").write_text(experience)
        usual = {"file": tmp_path / "deaths.csv", "age_basis": "last_birthday", "age_bands": [70]}
        given = merged(run, {"prudent": {"mortality": usual | keys}})
        return vagpu.prudent_mortality(given, inforce=inforce, out=out)

    return result


def rates(results, segment="all"):
    return results.tables["mortality"].set_index(["segment", "age"]).loc[segment]


def multiples(results):
    """In the three cells that have experience."""
    found = rates(results) / MGDB
    return [found["male"][62], found["male"][88], found["female"][50]]


def test_zero_credibility_gives_the_prescribed_table(study):
    results = study(credibility=0.0, margin=0.2)
    assert (rates(results).loc[MGDB.index, ["male", "female"]] == MGDB).all(axis=None)
    segment = results.tables["segments"].iloc[0]
    assert segment["sign"] == "plus"
    change = claims(1.1 * MGDB["male"]) - claims(0.9 * MGDB["male"])
    assert segment["sensitivity"] == pytest.approx(change / 2)


def test_no_experience_gives_the_prescribed_table(study):
    results = study(file=None, age_basis=None, credibility=0.0, sign="plus")
    assert above_cash_value(results) == pytest.approx(claims(MGDB["male"]))
    assert any("no experience" in text for text in results.warnings)


@pytest.mark.parametrize("full", [{"credibility": 1.0}, {"full_credibility_deaths": 25}])
def test_full_credibility_gives_the_company_s_own_curve(study, full):
    results = study(sign="plus", **full)
    table = rates(results)
    crude = [table["male"][65], table["male"][75], table["female"][65]]
    assert crude == pytest.approx([0.01, 0.04, 0.0025], rel=1e-12)
    assert table["male"].to_numpy() == pytest.approx(table["company_male"].to_numpy(), rel=1e-12)
    assert table["female"][80] == MGDB["female"][80]
    assert table["male"][115] == 1
    assert not any("A10.2 D)3)" in text for text in results.warnings)


def test_partial_credibility_with_a_margin(study):
    results = study(sign="plus", full_credibility_deaths=2500, margin=0.1, adjustment=1.02)
    own, weight = 1.1 * 1.02 * DEATHS / EXPECTED, np.array([0.2, 0.4, 0.1])
    alone, overall = weight * own + 1 - weight, (525 / 2500) ** 0.5
    deaths = overall * 1.1 * 1.02 * 525 + (1 - overall) * EXPECTED.sum()
    assert multiples(results) == pytest.approx(alone * deaths / (alone @ EXPECTED))
    assert above_cash_value(results) == pytest.approx(claims(rates(results)["male"]))
    studied = results.tables["actual_to_expected"].set_index(["by", "cell"])
    assert studied["actual_to_expected"]["year", "2024"] == pytest.approx(425 / EXPECTED[1:].sum())
    by_amount = 121 / (EXPECTED @ [0.1, 0.3, 0.1])
    assert studied["actual_to_expected_by_amount"]["total", "all"] == pytest.approx(by_amount)


@pytest.mark.parametrize("keys", [{"select_years": 2}, {"first_year": 2022}])
def test_select_or_old_experience_is_left_out(study, keys):
    results = study(sign="plus", credibility=1.0, **keys)
    assert multiples(results) == pytest.approx([1, *(DEATHS / EXPECTED)[1:]])


def test_select_years_do_not_date_the_experience(study):
    keys = {"optional_improvement": True, "improvement": "g2", "select_years": 2}
    results = study(sign="plus", credibility=1.0, **keys)
    # The 4% seen in 2024 is a year and a half old on the valuation date.
    assert rates(results)["male"][75] == pytest.approx(0.04 * (1 - G2["male"][75]) ** 1.5)


def test_a_similar_segment_need_not_be_the_company_s(study):
    others = EXPERIENCE.replace(",a,", ",industry,") + "2024,M,65,10,1,5,all,1,1\n"
    results = study(others, sign="plus", credibility=1.0, experience_of="industry", margin=0.1)
    assert rates(results)["male"][75] == pytest.approx(1.1 * 0.04)
    assert any("has experience of its own" in text for text in results.warnings)


@pytest.mark.parametrize(
    ("experience", "message"),
    [
        (EXPERIENCE.replace("10000", "120000"), "Check that exposure is in years"),
        (EXPERIENCE.replace("10000", "5000"), "where there is no exposure: female, 70 and over."),
    ],
)
def test_a_doubtful_curve_is_warned_of(study, experience, message):
    assert message in " ".join(study(experience, sign="plus").warnings)


def test_a_curve_below_recent_deaths_is_warned_of(study):
    results = study(EXPERIENCE + "2015,M,75,10000,200,5,a,1,0\n", sign="plus")
    assert any("gives 425.0 recent deaths, against 525.0" in text for text in results.warnings)


def test_a_minus_segment_is_improved_and_a_run_file_takes_the_tables(
    study, run, two_products, tmp_path
):
    run["products"]["other"]["assumptions"] = {"expenses": {"per_contract": 500}}
    run["assumptions"]["mortality"]["multiplier"] = 0.8
    run["prudent"] = {"segments": {"a": ["plan"], "b": ["other"]}}
    own = {"b": {"experience_of": "a", "margin": 0.1, "improvement_margin": 0.5}}
    out = tmp_path / "out"
    study(inforce=two_products, out=out, credibility=0.5, improvement="g2", segments=own)
    results = vagpu.read_results(out)
    assert list(results.tables["segments"]["sign"]) == ["plus", "minus"]
    assert list(results.tables["segments"]["future_improvement"]) == [False, True]

    # The experience is centred on 2023. Its age 65 spans the table's ages 65 and 66.
    kept = 1 - G2["male"]
    q65, q66 = (ANNUITY["male"] * kept**23)[[65, 66]]
    lives = np.array([1, 1 - q65, (1 - q65) * (1 - q66)])
    last_birthday = 1 - lives[1:].sum() / lives[:2].sum()
    multiple = 0.5 * 0.9 * 0.01 / last_birthday + 0.5
    minus = rates(results, "b")
    assert minus["male"][67] == pytest.approx(multiple * ANNUITY["male"][67] * kept[67] ** 25.5)
    assert minus["improvement_male"][67] == pytest.approx(1.5 * G2["male"][67])
    assert rates(results, "a")["male"][65] == pytest.approx((0.01 + MGDB["male"][65]) / 2)

    pasted = merged(run, tomllib.loads((out / "mortality.toml").read_text()))
    again = vagpu.value(pasted, inforce=two_products)
    assert above_cash_value(again) == pytest.approx(above_cash_value(results), rel=1e-10)


def test_a_plus_segment_may_be_improved(study):
    keys = {"optional_improvement": True, "improvement": "g2", "improvement_margin": 0.5}
    results = study(credibility=0.0, sign="plus", **keys)
    scale = G2["male"][65:75]
    future = (1 - scale / 2) ** (scale.index - 65 + 0.5)
    expected = claims(MGDB["male"] * (1 - scale) ** 31.5 * future)
    assert above_cash_value(results) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"file": None}, "prudent.mortality.file: is required"),
        ({"age_basis": None}, "prudent.mortality.age_basis: is required"),
        ({"sign": "minus"}, "prudent.mortality.improvement: is required"),
        ({"improvement": "g3"}, "prudent.mortality.improvement: no bundled table"),
        ({"segments": {"x": {}}}, "prudent.segments has no 'x'"),
        ({"experience": EXPERIENCE.replace(",a,", ",all,"), "experience_of": "al"}, "mean 'all'"),
        ({"experience_of": "a"}, "margin: is required with another segment"),
        ({"first_year": 2025}, "first_year: is after every year"),
        ({"select_years": 5}, "select_years: leaves segment all no experience"),
        ({"experience": "year,sex,age,exposure\n2020,M,60,5\n"}, "column deaths: is missing"),
        ({"experience": EXPERIENCE.replace("2021", "2031")}, "row 2, column year"),
        ({"experience": EXPERIENCE.replace("75", "75.5")}, "row 3, column age"),
        ({"experience": EXPERIENCE.replace("exposure,deaths", "deaths,exposure")}, "more than"),
    ],
)
def test_what_is_lacking_is_named(study, keys, message):
    with pytest.raises(vagpu.InputError, match=message):
        study(**keys)


def test_a_segment_that_moves_no_reserve_needs_its_sign(study, block):
    with pytest.raises(vagpu.InputError, match=r"segments\.all\.sign: is required"):
        study(inforce=block.assign(gmdb_base=0.0))
