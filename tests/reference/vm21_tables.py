"""The figures of VM-21 Section 6.C, typed from the Valuation Manual and not read from vagpu."""

import numpy as np

# Table 6.3, in per cent: in the surrender charge period, in the year after, and later.
ITM_EDGES = [0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0]
SURRENDERS = {
    2024: [
        [4, 3, 2.5, 2.5, 2.5, 2.5, 2.5, 2.5],
        [25, 18, 12, 8, 6, 5, 4.5, 4],
        [15, 10, 7, 4.5, 3, 2.5, 2, 2],
    ],
    2026: [
        [4, 3, 2.5, 2.5, 2.5, 2, 2, 2],
        [25, 18, 12, 8, 6, 5, 4.5, 4],
        [15, 10, 7, 4.5, 3, 2, 1.5, 1],
    ],
}
INDEX_LINKED_SURRENDERS = [3, 60, 15]
ITM_FACTORS = {"gmdb": 0.75, "gmab": 1.5, "gmib": 1, "gmwb": 1, "hybrid": 1}

# Tables 6.4, 6.2 and 6.48, from each age upwards.
PLAN_SURRENDERS = {0: [2, 4, 4], 60: [4, 11, 8], 75: [2, 5, 5]}
PLAN_WITHDRAWALS = {0: 0.005, 60: 0.02, 70: 0.03, 75: 0.04}
PLAN_DEPOSITS = {0: 0.9, 55: 0.8, 70: 0.0}

# Tables 6.5 to 6.7, in per cent.
GAPV_EDGES = [1.0, 1.25, 1.5, 1.75, 2.0, 2.25, 2.5]
ANNUITIZATIONS = {
    "first": [0, 5, 10, 15, 20, 25, 25, 25],
    "later": [0, 2.5, 5, 7.5, 10, 12.5, 12.5, 12.5],
    "A": [0, 0.5, 1, 1.5, 2, 2.5, 2.5, 2.5],
    "B": [0, 5, 10, 15, 20, 25, 30, 35],
}

# 6.C.5.c to f, by benefit and whether it is tax-qualified.
EVER_WITHDRAW = {
    ("gmwb", True): 0.95,
    ("gmwb", False): 0.8,
    ("gmib", True): 0.85,
    ("gmib", False): 0.6,
}

# Table 6.9, in per cent. It is a straight line between these ages.
OLDEST = {96: 111, 102: 105, 104: 101, 105: 100}
LIVING = {77: 105, 81: 111, 82: 113, 92: 113} | OLDEST
OTHER = {82: 115, 85: 113.5, 86: 113.5, 87: 113, 92: 113} | OLDEST
FACTORS_2024 = {
    "living": {65: 80, 85: 110, 95: 110, 105: 100},
    "other": {65: 100, 75: 120, 85: 110, 95: 110, 105: 100},
}
FACTORS_2026 = {
    ("living", "M"): {52: 100, 57: 95, 61: 89, 62: 88, 67: 93, 72: 103, 75: 104.5, 76: 104.5}
    | LIVING,
    ("living", "F"): {57: 95, 61: 89, 62: 88, 67: 88, 72: 98, 75: 102.5, 76: 103.5} | LIVING,
    ("roll_up", "M"): {72: 160, 77: 150, 87: 120, 90: 117, 91: 113, 92: 115} | OLDEST,
    ("roll_up", "F"): {52: 150, 57: 160, 62: 160, 77: 145, 82: 135, 87: 120} | OLDEST,
    ("other", "M"): {57: 110, 62: 105, 67: 105, 72: 115} | OTHER,
    ("other", "F"): {52: 105, 57: 110, 67: 100, 71: 106, 72: 108, 77: 113, 80: 114.5, 81: 114.5}
    | OTHER,
}

GAPV_MORTALITY = {
    "table": "2012-iam-basic",
    "improvement": "g2",
    "table_year": 2012,
    "improve_until": 2017,
}


def look_up(per_cent, edges, ratio):
    """A band owns its lower edge."""
    return np.array(per_cent)[np.searchsorted(edges, ratio, side="right")] / 100


def mortality(edition, kind):
    """6.C.9."""
    basis = {"table": "2012-iam-basic", "improvement": "g2", "table_year": 2012}
    for sex in "MF":
        if edition == 2024:
            knots = FACTORS_2024["living" if kind == "living" else "other"]
        else:
            knots = FACTORS_2026[kind, sex]
        factors = np.interp(range(121), list(knots), list(knots.values())) / 100
        basis[f"multiplier_{sex}"] = dict(enumerate(factors))
    return basis


def expenses(edition, valuation_year, administered):
    """6.C.2."""
    amount, inflation = 100 if administered else 35, 0.02 if edition == 2024 else 0.025
    indexed = 1 if edition == 2024 else 1.025 ** (valuation_year - 2015)
    return {
        "per_contract": amount * indexed,
        "inflation": inflation,
        "of_account_value": 0.0007 * administered,
    }
