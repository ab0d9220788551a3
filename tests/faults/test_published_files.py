"""Files as their publishers give them. The figures in them are made up."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vagpu
from tests.cases import bare_run, contracts
from vagpu.assumptions.mortality_tables import load_table

H15 = """"Series Description","1-year constant maturity","20-year constant maturity"
"Unit:","Percent:_Per_Year","Percent:_Per_Year"
"Multiplier:","1","1"
"Currency:","NA","NA"
"Unique Identifier: ","H15/H15/RIFLGFCY01_N.B","H15/H15/RIFLGFCY20_N.B"
"Time Period","RIFLGFCY01_N.B","RIFLGFCY20_N.B"
2024-03-27,4.99,4.45
2024-03-28,{},{}
2024-03-29,ND,ND
"""


def reserve(run, **changes):
    return vagpu.value(run, overrides=changes).summary["aggregate_reserve"]


def test_fred_and_h15_downloads_give_the_last_trading_days_yields(case):
    run = case("fred-headers")
    short, long = pd.read_csv("yields.csv", index_col=0).loc["2024-03-28"].astype(float)
    typed = {"scenarios.starting_yields": {"1y": short / 100, "20y": long / 100}}
    Path("h15.csv").write_text(H15.format(short, long))
    with pytest.warns(UserWarning, match="those of 2024-03-28 are used"):
        found = reserve(run), reserve(run, **{"scenarios.starting_yields": "h15.csv"})
    assert found == pytest.approx([reserve(run, **typed)] * 2, rel=1e-9)


def test_stale_yields_are_named_everywhere(case, command):
    finished = command("run", case("stale-yields-warning-not-recorded"), "--out", "out")
    manifest = json.loads(Path("out/manifest.json").read_text())
    for text in (finished.out + finished.err, str(manifest["warnings"])):
        assert text.count("2024-12-30 are used") == 1
    assert "2024-12-30 are used" in Path("out/report.html").read_text(encoding="utf-8")


def test_the_table_sites_csv_is_read(case):
    run = case("soa-csv-export")
    assert load_table("male.csv", Path("female.csv")).rates[0, 60] == 0.005187
    assert vagpu.check(run)["contracts"].sum() == 1


def xtbml(path, name, content, *parts):
    """Each part is its axes' names, and its rates by place."""

    def table(axes, rates):
        heads = "".join(f"<AxisDef><AxisName>{axis}</AxisName></AxisDef>" for axis in axes)
        if len(axes) == 1:
            values = (
                "<Axis>" + "".join(f'<Y t="{at}">{q}</Y>' for at, q in rates.items()) + "</Axis>"
            )
        else:
            values = "".join(
                f'<Axis t="{row}"><Axis>'
                + "".join(f'<Y t="{at}">{q}</Y>' for at, q in cells.items())
                + "</Axis></Axis>"
                for row, cells in rates.items()
            )
        return f"<Table><MetaData>{heads}</MetaData><Values>{values}</Values></Table>"

    about = f"<TableName>{name}</TableName><ContentType>{content}</ContentType>"
    tables = "".join(table(*part) for part in parts)
    path.write_text(
        f"<XTbML><ContentClassification>{about}</ContentClassification>{tables}</XTbML>"
    )
    return path


LEVEL = ("Age",), dict.fromkeys(range(120), 0.02) | {120: 1}


def yearly_deaths(mortality, **columns):
    run = bare_run({"riders": {"gmdb": {"base": 1e5}}})
    run["assumptions"]["mortality"] = mortality
    alive = vagpu.explain(run, scenario=1, inforce=contracts(**columns))["in_force"].to_numpy()
    return 1 - alive[1:5] / alive[:4]


@pytest.mark.parametrize("sex", "MF")
def test_a_unisex_select_table_goes_by_issue_age_and_duration(tmp_path, sex):
    select = ("Age", "Duration"), {age: {1: 0.001, 2: age / 1e4, 3: 0.01} for age in (63, 64, 65)}
    file = xtbml(tmp_path / "t.xml", "Unisex ALB", "Insured Lives Mortality", select, LEVEL)
    found = yearly_deaths({"table": file}, issue_date="2024-12-31", sex=sex)
    assert found == pytest.approx([0.0064, 0.01, 0.02, 0.02])


def test_a_two_dimensional_scale_compounds_year_by_year(tmp_path):
    table = xtbml(tmp_path / "t.xml", "Unisex ALB", "Annuitant Mortality", LEVEL)
    by_year = {age: {2025: 0.03, 2026: 0.02, 2027: 0.01} for age in range(121)}
    scale = xtbml(tmp_path / "s.xml", "Unisex", "Projection Scale", (("Age", "Year"), by_year))
    found = yearly_deaths({"table": table, "improvement": scale, "table_year": 2024})
    assert found == pytest.approx(0.02 * 0.97 * 0.98 * 0.99 ** np.arange(4), rel=1e-4)


def test_acli_tenor_files_are_read_as_years(case):
    run = case("acli-tenor-files")
    found = reserve(run)
    for years in (1, 10, 20):
        Path(f"paths/UST_{years}.csv").rename(f"paths/UST_{years}y.csv")
    assert found == reserve(run)


def test_a_zip_and_blanks_at_time_zero_change_nothing(case):
    run = case("goes-zip")
    with zipfile.ZipFile("mac.zip", "w") as archive:
        archive.write("goes.csv", "set/goes.csv")
        archive.writestr("__MACOSX/set/._goes.csv", b"\0\5")
    names = ("goes.csv", "goes.zip", "blank.csv", "mac.zip")
    assert len({reserve(run, **{"scenarios.path": name}) for name in names}) == 1


def test_quarterly_steps_read_as_months_are_named(tmp_path):
    growth = np.exp(np.random.default_rng(1).normal(0.012, 0.02, (50, 120)))
    np.savetxt(tmp_path / "US.csv", np.insert(growth, 0, 1, axis=1), delimiter=",")
    run = bare_run() | {"scenarios": {"model": "files", "path": tmp_path}}
    with pytest.warns(UserWarning, match="US earns .* longer than a month"):
        vagpu.check(run, inforce=contracts())
