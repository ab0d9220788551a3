import numpy as np
import pytest

from vagpu import InputError
from vagpu.files import ReadOptions
from vagpu.reserves.alternative.factor_file import cautions, read_factors
from vagpu.reserves.alternative.grid import KEYS, Attributes


def sample(age=62.0, duration=4.25, ratio=0.8, charges=0.0265):
    return Attributes(*(np.array([x]) for x in (2, 0, 4, age, duration, ratio, charges)))


def read(tmp_path, text):
    (tmp_path / "factors.csv").write_text(text)
    return read_factors(tmp_path / "factors.csv", ReadOptions())


def test_the_keys():
    assert (len(set(KEYS)), KEYS[0], KEYS[-1]) == (80_640, 10000000, 15177462)


def test_tables_9_and_10(printed_factors):
    grid = read_factors(printed_factors, ReadOptions())
    assert grid.cost_factor(sample()) == pytest.approx(0.086360, abs=5e-7)
    assert grid.margin_factor(sample()) == pytest.approx(0.055662, abs=1e-6)

    def scaling(margin_offset=0.01, **attributes):
        at = sample(**attributes)
        return grid.scaling_factor(at, margin_offset / at.account_charges)[0]

    assert scaling(ratio=0.675) == pytest.approx(0.860234, abs=1e-6)
    assert scaling(0.015, ratio=0.675) == pytest.approx(0.867627, abs=1e-6)
    at_nodes = [scaling(ratio=r, charges=c) for r in (0.5, 0.75) for c in (0.025, 0.035)]
    assert at_nodes == pytest.approx([0.894099, 0.887103, 0.846988, 0.843589], abs=5e-7)
    assert scaling(0.05, ratio=0.5) == pytest.approx(0.869613 + 0.6 * 0.061214)
    assert scaling(-0.01, ratio=0.5) == pytest.approx(0.869613 + 0.2 * 0.061214)
    assert "CTE 90 capital factors" in cautions(grid)[0]


def test_interpolation_over_the_ratio_alone(printed_factors):
    """Age 65, duration 3.5 and +100 basis points."""
    grid = read_factors(printed_factors, ReadOptions())
    found = grid.cost_factor(sample(charges=0.0305).at_nearest_nodes())
    assert found == pytest.approx(0.8 * 0.129027 + 0.2 * 0.085485)


def test_a_missing_node_is_named_only_if_it_is_needed(tmp_path):
    grid = read(tmp_path, "12044121,0.11,0.05,0.8,0.1\n12044131,0.07,0.04,0.8,0.1\n")
    assert grid.cost_factor(sample(65, 3.5, 0.875, 0.015 + 0.01)) == pytest.approx(0.09)
    with pytest.raises(InputError, match=r"lacks 2 of the nodes .* 12045121, 12045131"):
        grid.cost_factor(sample(66, 3.5, 0.875, 0.025))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12044121,0.1,0.05,0.8\n12044122,0.1,0.05,0.8", "has 4 columns"),
        ("12044121,0.1,0.05,0.8,0\n12044121,0.1,0.05,0.8,0", "12044121 is listed twice"),
        ("12044121,0.1,0.05,0.8,0\n12044171,0.1,0.05,0.8,0", "12044171 is not a key"),
        ("12044121,11.3,5.4,0.8,0\n12044122,0.1,0.05,0.8,0", "12044121 has a cost_factor outside"),
        ("12044121,0.1,0.05,0.8,0\n12044122,0.1,,0.8,0", "row 2"),
        ("key,cost_factor\n12044121,0.1", "margin_factor: is missing"),
        ("key,cost_factor,margin_factor,scaling_slope\n12044121,0.1,0.1,0", "scaling_intercept"),
        ("key,cost_factor,margin_factor,b0,b1\n12044121,0.1,0.1,0.8,0", "b0: is not one of"),
        (
            "Modelled by vagpu\nformat_version = 2\nkey,cost_factor,margin_factor\n1,0,0",
            "has format version 2",
        ),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
