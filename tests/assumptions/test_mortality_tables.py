import re

import numpy as np
import pytest

from vagpu.assumptions.mortality_tables import BUNDLED_TABLES, load_improvement, load_table
from vagpu.core.errors import InputError
from vagpu.files import ReadOptions

# 1000q at 65 and 70, male then female, from the Society of Actuaries' tables.
PUBLISHED = {
    "1994-mgdb-alb": [[18.191, 29.363], [10.837, 16.957]],
    "1994-mgdb-anb": [[17.192, 28.068], [10.215, 16.239]],
    "annuity-2000": [[9.940, 16.979], [6.250, 10.034]],
    "annuity-2000-basic": [[10.993, 18.920], [7.017, 11.165]],
    "1996-iam": [[10.564, 17.913], [5.762, 9.256]],
    "1996-iam-basic": [[11.691, 19.958], [6.475, 10.291]],
    "2012-iam-basic": [[9.007, 12.619], [6.829, 10.083]],
    "2012-iam-period": [[8.106, 11.357], [6.146, 9.074]],
}
XTBML = """<?xml version="1.0" encoding="utf-8"?>
<XTbML><ContentClassification><ContentType>Annuitant Mortality</ContentType>
<TableName>Company - Male, ANB</TableName></ContentClassification>
<Table><MetaData><ScalingFactor>0</ScalingFactor>
<AxisDef id="Age"><ScaleType>Age</ScaleType></AxisDef></MetaData>
<Values><Axis><Y t="99">0.3</Y><Y t="100">1</Y></Axis></Values></Table></XTbML>"""


def write(folder, text, name="table.csv"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize("name", BUNDLED_TABLES)
def test_bundled_tables_match_published_rates(name):
    table = load_table(name)
    assert table.rates.shape == (2, 121)
    np.testing.assert_allclose(1000 * table.rates[:, [65, 70]], PUBLISHED[name], rtol=1e-12)
    assert table.rates[:, 120].tolist() == [0.4 if name == "2012-iam-basic" else 1] * 2
    assert table.age_basis == ("last_birthday" if name.endswith("alb") else "nearest_birthday")


def test_scale_g2_is_zero_past_its_end():
    rates = load_improvement("g2").rates
    assert rates[:, 65].tolist() == [0.015, 0.013]
    assert not rates[:, 105:].any()


def test_1994_mgdb_is_ag43_appendix_11_at_every_age(shared):
    text = shared("standards/ag43-2009.md").read_text(encoding="utf-8")
    tables = re.findall(r"(?s)Age\t1000q(.*?)(FEMALE|MALE) Age (Last|Nearest) Birthday", text)
    assert len(tables) == 4
    for body, sex, basis in tables:
        printed = {int(age): float(q) for age, q in re.findall(r"(\d+)\t(\d+\.\d+)", body)}
        rates = load_table(f"1994-mgdb-a{basis[0].lower()}b").rates[int(sex == "FEMALE"), 1:116]
        np.testing.assert_allclose(1000 * rates, [printed[a] for a in range(1, 116)], rtol=1e-12)


def test_a_users_table_is_padded_at_both_ends(tmp_path):
    text = "Female;Age;Male\n100%;100;1\n0,2;99;0,3\n"
    table = load_table(write(tmp_path, text))
    assert table.rates.tolist() == [[0.3] * 100 + [1] * 21, [0.2] * 100 + [1] * 21]
    assert table.age_basis is None
    assert load_table(write(tmp_path, f"Ours (ALB)\n{text}")).age_basis == "last_birthday"


def test_a_scale_keeps_its_last_rate_and_may_be_in_percent(tmp_path):
    path = write(tmp_path, "age,male,female\n60,1.5,1\n61,-0.5,0\n")
    with pytest.raises(InputError, match=r"improvement\.percent_columns"):
        load_improvement(path, key="improvement")
    scale = load_improvement(path, options=ReadOptions(percent_columns=["male", "female"]))
    assert scale.rates[:, [0, 120]].tolist() == [[0.015, -0.005], [0.01, 0]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("84,0.1,0.1\n85,0.11,1", "male rates stop at age 85"),
        ("90,0.1,0.1\n95,1,1", "skips ages, at 91"),
        ("90,0.1,0.1\n90,1,1", "row 3, column age: age 90 is given twice"),
        ("90.5,1,1", "not a whole age"),
        ("90,-0.1,0.1\n91,1,1", "row 2, column male: is not between 0 and 1"),
        ("90,188.5,0.1\n91,1000,1", "may be in percent"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        load_table(write(tmp_path, f"age,male,female\n{rows}\n"))


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'annuity-2000'"):
        load_table("annuity2000")


def test_xtbml_takes_one_file_a_sex(tmp_path):
    male = write(tmp_path, XTBML, "m.xml")
    female = write(tmp_path, XTBML.replace("Male", "Female").replace("0.3", "0.2"), "f.xml")
    table = load_table(male, female)
    assert table.rates[:, [0, 99, 100]].tolist() == [[0.3, 0.3, 1], [0.2, 0.2, 1]]
    assert table.age_basis == "nearest_birthday"
    with pytest.raises(InputError, match="holds one sex"):
        load_table(male)
    with pytest.raises(InputError, match="is given as the male table"):
        load_table(female, male)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</AxisDef>", '</AxisDef><AxisDef id="Duration"/>', "by age and duration"),
        ("Annuitant Mortality", "Projection Scale", "where a mortality table is expected"),
        ("<XTbML>", '<!DOCTYPE x [<!ENTITY a "b">]><XTbML>', "DOCTYPE"),
        ("</Table>", "", "row 6: is not well-formed XML"),
        (">0.3<", "><", "the rate at age 99"),
        ("Factor>0", "Factor>3", "ScalingFactor 3"),
        ("ANB", "ALB", "age basis"),
    ],
)
def test_faulty_xtbml_is_refused(tmp_path, old, new, cause):
    female = write(tmp_path, XTBML.replace("Male", "Female"), "f.xml")
    with pytest.raises(InputError, match=cause):
        load_table(write(tmp_path, XTBML.replace(old, new), "m.xml"), female)


@pytest.mark.parametrize(
    ("load", "file", "name"),
    [
        (load_table, "t883.xml", "1994-mgdb-alb"),
        (load_table, "t2581.xml", "2012-iam-basic"),
        (load_improvement, "t2583.xml", "g2"),
    ],
)
def test_real_xtbml_files_match_the_bundled_tables(shared, tmp_path, load, file, name):
    male = shared(f"data/xtbml/{file}")
    (tmp_path / "f.xml").write_bytes(male.read_bytes().replace(b"Male", b"Female"))
    table = load(male, tmp_path / "f.xml")
    np.testing.assert_array_equal(table.rates[0], load(name).rates[0])
    assert table.age_basis == load(name).age_basis
