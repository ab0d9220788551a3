import itertools

import pytest

# Table 9 of the Academy's March 2004 report: F and G at keys 1204 + age, duration, ratio, charges.
TABLE_9 = {
    "3121": (0.081689, 0.059584),
    "3122": (0.094777, 0.055692),
    "3131": (0.050763, 0.053197),
    "3132": (0.062634, 0.050103),
    "3221": (0.070397, 0.059219),
    "3222": (0.081986, 0.055373),
    "3231": (0.042969, 0.052975),
    "3232": (0.053000, 0.049824),
    "4121": (0.113006, 0.054302),
    "4122": (0.129027, 0.050998),
    "4131": (0.070436, 0.048757),
    "4132": (0.085485, 0.046142),
    "4221": (0.100268, 0.054055),
    "4222": (0.114824, 0.050768),
    "4231": (0.061507, 0.048597),
    "4232": (0.074626, 0.045943),
}
# Table 10: the intercept and slope by the ratio's digit.
TABLE_10 = {"1": (0.869613, 0.061214), "2": (0.835091, 0.029742)}


@pytest.fixture(scope="session")
def printed_factors(tmp_path_factory):
    """In the official layout. What the tables do not print is filled with other numbers."""
    rows = []
    for digits in map("".join, itertools.product("34", "12", "123", "12")):
        values = *TABLE_9.get(digits, (0.5, 0.1)), *TABLE_10.get(digits[2], (0.5, 0.5))
        rows.append(",".join([f"1204{digits}", *map(str, values)]))
    path = tmp_path_factory.mktemp("factors") / "printed.csv"
    path.write_bytes("\r\n".join(rows).encode() + b"\r\n")
    return path


@pytest.fixture(scope="session")
def linear_factors(tmp_path_factory):
    """Diversified equity. F is linear in each attribute, G is 0.05, and there is no scaling."""
    rows = ["key,cost_factor,margin_factor"]
    axes = (
        range(6),
        range(2),
        [35, 45, 55, 60, 65, 70, 75, 80],
        [0.5, 3.5, 6.5, 9.5, 12.5],
        [0.25, 0.5, 0.75, 1, 1.25, 1.5, 2],
        [0.015, 0.025, 0.035],
    )
    for node in itertools.product(*map(enumerate, axes)):
        digits, (design, rule, age, duration, ratio, charges) = zip(*node, strict=True)
        cost = 0.1 * design + 0.03 * rule + 0.002 * age - 0.001 * duration - 0.02 * ratio + charges
        rows.append("1{}{}4{}{}{}{},".format(*digits) + f"{cost:.6f},0.05")
    path = tmp_path_factory.mktemp("factors") / "linear.csv"
    path.write_text("\n".join(rows))
    return path
