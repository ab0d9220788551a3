"""Seeded synthetic blocks for the demo example's products.

python benchmarks/blocks.py COUNT OUT.csv
"""

import argparse

import numpy as np
import pandas as pd

VALUATION_DATE = np.datetime64("2025-12-31")
PRODUCT_MIX = {
    "classic": 0.25,
    "legacy": 0.15,
    "protector": 0.10,
    "pension": 0.15,
    "lifetime": 0.30,
    "term_income": 0.05,
}
FUNDS = ("us_equity", "international", "growth", "bond")


def demo_block(count: int, seed: int = 1) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    product = random.choice(list(PRODUCT_MIX), count, p=list(PRODUCT_MIX.values()))
    duration = random.uniform(0.02, 16, count)
    age = np.clip(random.normal(59, 7, count), 42, 76) + duration
    premium = np.round(random.lognormal(11.5, 0.7, count), -2)
    account = premium * np.exp(random.normal(0.005 * duration - 0.03, 0.06 * np.sqrt(duration)))
    peak = np.maximum(premium, account * (1 + random.exponential(0.1, count) * (duration > 1)))
    fixed = np.where(product == "classic", random.choice([0, 0.15, 0.4], count), 0) * account
    funds = random.dirichlet([4, 1.5, 1, 2.5], count) * (account - fixed)[:, None]

    def rolled_up(rate: float) -> np.ndarray:
        return premium * (1 + rate) ** np.clip(duration - np.maximum(age - 80, 0), 0, None)

    def by_product(**amounts: np.ndarray) -> np.ndarray:
        return np.select([product == name for name in amounts], list(amounts.values()), np.nan)

    def years_ago(years: np.ndarray) -> np.ndarray:
        return VALUATION_DATE - (365.25 * years).astype("timedelta64[D]")

    years_withdrawing = np.clip(age - 68, 0, duration)
    bonus = 1.06 ** np.floor(np.minimum(duration - years_withdrawing, 10))
    for_life = np.where(age - years_withdrawing < 75, 0.055, 0.065)
    locked = by_product(lifetime=for_life, term_income=np.full(count, 0.07))
    block = {
        "contract_id": np.char.add("VA", np.char.zfill(np.arange(1, count + 1).astype(str), 7)),
        "product": product,
        "sex": random.choice(["M", "F"], count),
        "birth_date": years_ago(age),
        "issue_date": years_ago(duration),
        "premium": premium,
        **{f"av_{name}": values for name, values in zip(FUNDS, funds.T, strict=True)},
        "av_fixed": fixed,
        "gmdb_base": by_product(
            classic=premium,
            legacy=np.maximum(rolled_up(0.05), peak),
            pension=peak,
            lifetime=premium,
        ),
        "gmab_base": by_product(protector=np.where(duration < 10, premium, peak)),
        "gmib_base": by_product(pension=rolled_up(0.06)),
        "gmwb_base": by_product(lifetime=np.maximum(premium * bonus, peak), term_income=premium),
        "gmwb_balance": by_product(
            term_income=premium * np.maximum(1 - 0.06 * years_withdrawing, 0)
        ),
    }
    rounded = pd.DataFrame(block).round(dict.fromkeys(list(block)[5:], 2))
    return rounded.assign(gmwb_locked_rate=np.where(years_withdrawing > 0, locked, np.nan))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("out")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    demo_block(arguments.count, arguments.seed).to_csv(arguments.out, index=False)
