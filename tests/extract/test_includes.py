from pathlib import Path

import pytest

import vagpu
from tests.extract.cases import HEAD, LIFE, faults, loaded
from vagpu.run import examples
from vagpu.run.run_file import read_run_file

RUN = "q4/run.toml"


@pytest.fixture(autouse=True)
def files(save):
    save(
        RUN,
        """
        include = "../kept/book.toml"
        valuation_date = 2025-12-31
        inforce.file = "a.csv"
        products.plan.asset_charge = 0.02
        """,
    )
    save("q4/a.csv", f"{HEAD},av_equity\nA,{LIFE.replace('plan', 'P1')},100\n")
    save(
        "kept/book.toml",
        """
        include = ["basis/basis.toml"]
        inforce.codes.product = "plans.csv"
        funds.equity.proxy = "US"
        products.plan = { asset_charge = 0.01, maturity_age = 90 }
        """,
    )
    save("kept/plans.csv", "code,value\nP1,plan\n")
    save(
        "kept/basis/basis.toml",
        """
        standard = "cte"
        projection = { step = "yearly", years = 2 }
        scenarios = { count = 4, interest = "constant", starting_yields = 0.04 }
        assumptions.mortality = { table = "1994-mgdb-alb", multiplier = { 50 = 1, 70 = 2 } }
        assumptions.lapse.class = "rules.py:Never"
        """,
    )
    save(
        "kept/basis/rules.py",
        """
        import vagpu

        class Never(vagpu.LapseRule):
            def yearly_rate(self, situation, now):
                return 0.0
        """,
    )


def append(name, text):
    Path(name).write_text(Path(name).read_text() + text + "\n")


def test_the_including_file_wins_and_paths_start_from_their_own_file():
    inputs, _ = loaded(RUN)
    assert inputs.settings.products == {"plan": {"asset_charge": 0.02, "maturity_age": 90}}
    names = {"run.toml", "a.csv", "book.toml", "plans.csv", "basis.toml", "rules.py"}
    assert {path.name for path in inputs.files} == names


def test_bands_are_replaced_whole():
    append(RUN, "assumptions.mortality.multiplier = { 60 = 0.5 }")
    mortality = read_run_file(RUN).data["assumptions"]["mortality"]
    assert mortality == {"table": "1994-mgdb-alb", "multiplier": {"60": 0.5}}


def test_a_file_included_twice_does_not_undo_a_change_to_it(save):
    save("base.toml", "a = 1\nb = 1")
    save("left.toml", 'include = "base.toml"\na = 2\nc = 2')
    save("right.toml", 'include = "base.toml"\nc = 3')
    data = read_run_file({"include": ["left.toml", "right.toml"]}).data
    assert (data["a"], data["b"], data["c"]) == (2, 1, 3)


def test_a_fault_names_the_file_that_holds_the_key():
    append("kept/basis/basis.toml", "reserve.cte_levl = 0.7")
    append(RUN, "reserve.tax_rate = 7")
    assert sorted(it.split(":")[0] for it in faults(RUN)) == [
        "kept/basis/basis.toml, key reserve.cte_levl",
        f"{RUN}, key reserve.tax_rate",
    ]
    with pytest.raises(vagpu.InputError, match=r"run.toml, key products.plan.maturity_age"):
        vagpu.check(RUN, overrides={"products.plan.maturity_age": "x"})


@pytest.mark.parametrize(
    ("named", "fault"),
    [
        ('"../../q4/run.toml"', "run.toml includes book.toml includes basis.toml includes run"),
        ('"none.toml"', "there is no file"),
        ("3", "should be a path"),
    ],
)
def test_a_bad_include_is_refused(named, fault):
    append("kept/basis/basis.toml", f"include = {named}")
    (found,) = faults(RUN)
    assert found.startswith("kept/basis/basis.toml, key include") and fault in found


def test_overrides_reach_included_keys_and_outlast_another_include(save):
    run = read_run_file(RUN, {"products.plan.maturity_age": None, "projection.years": 3})
    assert run.data["products"]["plan"] == {"asset_charge": 0.02}
    save("q4/other.toml", 'include = "../kept/book.toml"\nprojection.step = "monthly"')
    assert run.changed({"include": "other.toml"}).data["projection"] == {
        "step": "monthly",
        "years": 3,
    }


def test_init_copies_an_examples_folders(monkeypatch, save):
    save("all/one/valuation.toml", 'include = "kept/a.toml"')
    save("all/one/kept/a.toml", "a = 1")
    monkeypatch.setattr(examples, "EXAMPLES", Path("all"))
    assert read_run_file(vagpu.init("copy", "one")).data["a"] == 1


def test_studies_run_on_included_files_and_do_not_overwrite_them(save):
    save("q3/run.toml", Path(RUN).read_text().replace("0.02", "0.015"))
    save("q3/a.csv", Path("q4/a.csv").read_text())
    swept = vagpu.sweep(RUN, vary={"products.plan.asset_charge": [0.015, 0.02]})
    steps = vagpu.attribute("q3/run.toml", RUN).tables["attribution"]["aggregate_reserve"]
    assert list(steps.iloc[[0, -1]]) == list(swept.tables["sweep"]["aggregate_reserve"])
    with pytest.warns(UserWarning, match="is kept as"):
        vagpu.explain(RUN, scenario=1, out="kept/book.toml")
    assert "plans.csv" in Path("kept/book.kept-1.toml").read_text()
