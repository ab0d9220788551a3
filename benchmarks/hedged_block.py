"""Seeded synthetic blocks for the `hedged` example's products. Its own has 48 contracts.

python benchmarks/hedged_block.py COUNT OUT.csv
"""

import sys

import numpy as np
import pandas as pd
from blocks import VALUATION_DATE


def hedged_block(count: int, seed: int = 1) -> pd.DataFrame:
    """Sold in the last six years, and in the money after a fall in markets."""
    random = np.random.default_rng(seed)
    has_gmab = np.arange(count) % 3 == 0
    duration, age = random.uniform(0.5, 6, count), random.uniform(66, 76, count)
    premium = np.round(random.lognormal(11.7, 0.4, count), -2)
    account = premium * random.uniform(0.6, 0.9, count)
    funds = (random.dirichlet([12, 4, 4], count) * account[:, None]).round(2)
    return pd.DataFrame(
        {
            "contract_id": [f"H{number:06}" for number in range(1, count + 1)],
            "product": np.where(has_gmab, "protector", "income"),
            "sex": random.choice(["M", "F"], count),
            "birth_date": VALUATION_DATE - (365.25 * age).astype("timedelta64[D]"),
            "issue_date": VALUATION_DATE - (365.25 * duration).astype("timedelta64[D]"),
            "premium": premium,
            **dict(zip(("av_us_equity", "av_small_cap", "av_bond"), funds.T, strict=True)),
            "gmab_base": np.where(has_gmab, premium, np.nan),
            "gmwb_base": np.where(has_gmab, np.nan, premium),
        }
    )


if __name__ == "__main__":
    hedged_block(int(sys.argv[1])).to_csv(sys.argv[2], index=False)
