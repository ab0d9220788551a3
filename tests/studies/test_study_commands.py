import json

import pytest

from vagpu.cli import main


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(entry)}" for key, entry in value.items()) + "}"
    return json.dumps(value, default=str)


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("sweep a/run.toml --vary reserve.cte_level=0.7,0.9 --stress equity_down", "equity_down"),
        ("sensitivities a/run.toml", "market.US.level"),
        ("attribute a/run.toml b/run.toml", "assumptions"),
        ("compress a/run.toml --points 6", "--set inforce.model_points="),
        ("estimate a/run.toml b/run.toml --return US=-0.04", "Estimated CTE"),
    ],
)
def test_each_command_writes_its_results(
    run, block, tmp_path, monkeypatch, capsys, arguments, printed
):
    monkeypatch.chdir(tmp_path)
    for name, date in (("a", "2025-12-31"), ("b", "2026-12-31")):
        (tmp_path / name).mkdir()
        block.to_csv(tmp_path / name / "inforce.csv", index=False)
        tables = run | {"valuation_date": date, "inforce": {"file": "inforce.csv"}}
        lines = (f"{key} = {as_toml(table)}\n" for key, table in tables.items())
        (tmp_path / name / "run.toml").write_text("".join(lines))
    with pytest.raises(SystemExit) as stopped:
        main([*arguments.split(), "--out", "out"])
    shown = capsys.readouterr()
    assert stopped.value.code == 0, shown.err
    assert printed in shown.out
    assert (tmp_path / "out" / "report.html").is_file(), shown.err
    assert (tmp_path / "out" / "results.xlsx").is_file(), shown.err
