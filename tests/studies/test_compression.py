import numpy as np
import pytest

import vagpu
from tests.cases import above_cash_value


def test_model_points_are_close_and_reusable(run, large_block, tmp_path):
    large_block["contract_id"] = "=" + large_block["contract_id"]
    with pytest.raises(vagpu.InputError, match=r"compression\.points: is required"):
        vagpu.compress(run, inforce=large_block)
    run["compression"] = {"points": 40}
    results = vagpu.compress(run, inforce=large_block, out=tmp_path / "out")
    saved = {"inforce.model_points": str(tmp_path / "out" / "model_points.csv")}
    on_points = vagpu.value(run, inforce=large_block, overrides=saved)
    error = (
        above_cash_value(on_points) / above_cash_value(vagpu.value(run, inforce=large_block)) - 1
    )
    assert on_points.summary["contracts"] <= 40
    assert on_points.summary["account_value"] == pytest.approx(results.summary["account_value"])
    assert abs(error) < 0.02
    with pytest.raises(vagpu.InputError, match="no seriatim result"):
        vagpu.compress(run, inforce=large_block, points=20, overrides=saved)
    assert results.summary["relative_error_above_cash_value"] == pytest.approx(error, abs=1e-9)
    assert results.summary["model_points_understate"] == (error < 0)
    assert any("understate" in warning for warning in results.warnings) == (error < 0)


def test_the_argument_replaces_the_run_file_s_points(run, block):
    run["compression"] = {"points": 40}
    assert vagpu.compress(run, inforce=block, points=np.int64(3)).summary["model_points"] == 3


def test_an_unknown_model_point_is_named(run, block, tmp_path):
    (tmp_path / "points.csv").write_text("contract_id,weight\nC1,2\nC99,1\n")
    with pytest.raises(vagpu.InputError, match="row 3, column contract_id: 'C99' is not in"):
        vagpu.check(
            run, inforce=block, overrides={"inforce.model_points": str(tmp_path / "points.csv")}
        )
