"""Each rule of VM-21 6.C against the manual's tables, typed again here, and plain arithmetic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import vagpu
from tests.cases import contracts
from tests.vm21.prescribed_cases import (
    ACCOUNT,
    SEVEN_YEARS,
    annuity,
    basis_of,
    dated,
    death_rate,
    deferral,
    endowment,
    first_year,
    insurance,
    model_of,
)

SURRENDERS = {
    "vm21-2024": [
        [4.0, 3.0, 2.5, 2.5, 2.5, 2.5, 2.5, 2.5],
        [25.0, 18.0, 12.0, 8.0, 6.0, 5.0, 4.5, 4.0],
        [15.0, 10.0, 7.0, 4.5, 3.0, 2.5, 2.0, 2.0],
    ],
    "vm21-2026": [
        [4.0, 3.0, 2.5, 2.5, 2.5, 2.0, 2.0, 2.0],
        [25.0, 18.0, 12.0, 8.0, 6.0, 5.0, 4.5, 4.0],
        [15.0, 10.0, 7.0, 4.5, 3.0, 2.0, 1.5, 1.0],
    ],
}
HAIR = 1e-9


def close(found, expected):
    assert_allclose(found, expected, rtol=1e-11, atol=1e-12)


class StatedIncome(vagpu.Rider):
    """Its GAPV is given, so that a ratio can sit exactly on a band's edge."""

    worth: float

    def annuity_option(self, state, price, now):
        return vagpu.contracts.rider.AnnuityOption(self.worth, False, False)

    def present_value(self, state, terms):
        return self.worth


@pytest.mark.parametrize("standard", SURRENDERS)
def test_every_cell_and_edge_of_the_surrender_and_annuitization_tables(standard):
    edges = [0.5, 0.75, 1.0, 1.25, 1.5, 1.75]
    bands = [(0.0, 0), (2 - HAIR, 6), (2.0, 6), (2 + HAIR, 7), (9.0, 7)]
    bands += [(edge - off, n + (off == 0)) for n, edge in enumerate(edges) for off in (HAIR, 0)]
    cases = [(itm, band, column) for itm, band in bands for column in range(3)]
    # `first_year` offers women their first chance to annuitize.
    rows = [
        {"worth": itm * ACCOUNT, "sex": "MFM"[column], **dated(65, [6, 7, 8][column])}
        for itm, _, column in cases
    ]
    own = {"class": StatedIncome, "worth": {"column": "worth"}}
    model = model_of({"surrender_charge": SEVEN_YEARS, "riders": {"own": own}}, contracts(*rows))
    found = first_year(basis_of(model, standard, {"riders": {"own": "gmib"}}))

    close(100 * found.surrender, [SURRENDERS[standard][column][band] for _, band, column in cases])
    later = [2.5 * sum(itm >= edge for edge in (1, 1.25, 1.5, 1.75, 2)) for itm, _, _ in cases]
    close(100 * found.election, later * np.array([1 + (column == 1) for *_, column in cases]))
    close(found.withdrawal, 0.02 * ACCOUNT)


class TestDeathBenefitsAlone:
    PRODUCT = {  # noqa: RUF012
        "surrender_charge": SEVEN_YEARS | {"free_amount": {"column": "free"}},
        "automatic_withdrawal": {"column": "automatic"},
        "riders": {
            "gmdb": {
                "design": "greater_of",
                "rollup_rate": {"column": "growth"},
                "rollup_base": {"column": "rolled"},
                "rollup_cap": {"column": "cap"},
                "freeze_age": 80,
            },
            "earnings_benefit": {"share": {"column": "gain_share"}},
        },
    }
    USUAL = {  # noqa: RUF012
        **{"free": 0.1, "automatic": 0, "growth": 0, "rolled": 0, "cap": 5, "gmdb_base": 0},
        **{"gain_share": 0, "plan_403b": "no", "prior_year_deposits": 1000, "linked": "no"},
        **{"ours": "yes", **dated(65, 10)},
    }

    def ask(self, *rows):
        """Padded to one length, with both special kinds of contract, so that it compiles once."""
        padding = [{"plan_403b": "yes"}, *[{"linked": "yes"}] * (23 - len(rows))]
        model = model_of(self.PRODUCT, contracts(*rows, *padding, **self.USUAL))
        facts = {"index_linked": {"column": "linked"}, "administered": {"column": "ours"}}
        return first_year(basis_of(model, facts=facts)).head(len(rows))

    def test_gapv(self):
        rolling = {"growth": 0.05, "rolled": 150_000}
        found = self.ask(
            {"gmdb_base": 130_000},
            {"gmdb_base": 70_000},
            {"gmdb_base": 70_000, **dated(80, 10)},
            rolling,
            rolling | dated(64.25, 10),
            rolling | {"cap": 2},
            {"gmdb_base": 130_000, "gain_share": 0.4, "premium": 60_000},
        )
        expected = [
            130_000 * insurance(65),
            ACCOUNT * insurance(65),
            70_000 * insurance(80),
            insurance(65, lambda year: 150_000 * 1.05 ** min(year, 15)),
            insurance(64, lambda year: 150_000 * 1.05 ** min(year, 15.75)),
            insurance(65, lambda year: min(150_000 * 1.05**year, 200_000)),
            (130_000 + 0.4 * 40_000) * insurance(65),
        ]
        close(found.gmdb, expected)

    def test_itm_is_three_quarters_of_the_ratio(self):
        at_edge = ACCOUNT / (0.75 * insurance(65))
        found = self.ask({"gmdb_base": at_edge * (1 - HAIR)}, {"gmdb_base": at_edge * (1 + HAIR)})
        close(found.surrender, [0.07, 0.045])

    def test_withdrawals(self):
        small = {"free": 0.01}
        found = self.ask(
            {},
            {"growth": 0.05},
            small | dated(65, 6),
            small | dated(65, 7),
            small | dated(65, 6) | {"automatic": 9000},
            {"automatic": 50},
        )
        close(found.withdrawal, [3500, 2000, 1000, 3500, 9000, 50])

    def test_simple_403b(self):
        ages = [54, 55, 59, 60, 69, 70, 74, 75]
        rows = [{"plan_403b": "yes", **dated(age, years)} for years in (7, 8) for age in ages]
        rows += [{"plan_403b": "yes", **dated(age, 6)} for age in (59, 60, 75)]
        found = self.ask(*rows, {"plan_403b": "yes", "gmdb_base": 1e6, **dated(65, 8)})
        close(found.withdrawal[:8], [500, 500, 500, 2000, 2000, 3000, 3000, 4000])
        close(found.deposit[:8], [900, 800, 800, 800, 800, 0, 0, 0])
        first_after, later = [4, 4, 4, 11, 11, 11, 11, 5], [4, 4, 4, 8, 8, 8, 8, 5]
        close(100 * found.surrender, [*first_after, *later, 2, 4, 2, 1])

    def test_deposits_change_on_the_anniversary(self):
        found = self.ask({"plan_403b": "yes", **dated(54.75, 3.75)}, {})
        close(found.deposit, [900 * 0.25 + 900 * 0.8 * 0.75, 0])

    def test_index_linked(self):
        rows = ({"linked": "yes", "gmdb_base": 1e6, **dated(65, years)} for years in (6, 7, 8))
        close(self.ask(*rows).surrender, [0.03, 0.60, 0.15])

    def test_mortality_and_expenses(self):
        # Six months short of a birthday, the age nearest birthday lasts the whole year.
        found = self.ask(
            dated(44.5), dated(67.5) | {"sex": "F"}, dated(74.5) | {"growth": 0.05}, dated(109.5)
        )
        factors = np.array([1.10, 1.015, 1.54, 1.0])
        lives = [(45, "male"), (68, "female"), (75, "male"), (110, "male")]
        close(found.death, factors * [death_rate(age, 2026, sex) for age, sex in lives])
        found = self.ask({}, {"ours": "no"})
        close(found.per_contract, [100 * 1.025**10, 35 * 1.025**10])
        close(found.of_account, [0.0007, 0])


def test_no_guarantee_and_no_surrender_charge_in_2024():
    rows = [dated(74.5, 2), dated(64.5, 3), dated(65, 0) | {"plan_403b": "yes"}]
    model = model_of({}, contracts(*rows, prior_year_deposits=0))
    basis = basis_of(model, "vm21-2024", {"index_linked": True})
    found = first_year(basis)
    close(found.surrender, [0.04, 0.15, 0.04])
    close(found.withdrawal, [3500, 3500, 2000])
    close(found.death[:2], [1.2 * death_rate(75, 2026), death_rate(65, 2026)])
    close(found.per_contract, 100)
    assert any("has no rule of its own" in it for it in basis.warnings)


def test_gmab_before_and_after_it_matures():
    at_edge = ACCOUNT / (1.5 * deferral(65, 4))
    rows = [dated(65, 6) | {"gmab_base": at_edge * (1 + side * HAIR)} for side in (-1, 1)]
    rows += [dated(64.5, years) for years in (9, 10, 10 + 11 / 12, 11)]
    rows += [dated(65, 6) | {"gmdb_base": 1e6}]
    riders = {"gmab": {"term_years": 10}, "gmdb": {}}
    model = model_of({"riders": riders}, contracts(*rows, gmab_base=10, gmdb_base=10))
    found = first_year(basis_of(model))
    close(found.gmab[:2], [row["gmab_base"] * deferral(65, 4) for row in rows[:2]])
    close(found.surrender, [0.07, 0.045, 0.15, 0.5, 0.5, 0.15, 0.01])
    close(found.withdrawal[2:4], [2000, 3500])
    close(found.death[2:4], np.array([0.91, 1.05]) * death_rate(65, 2026))


def test_lifetime_gmwb():
    gmwb = {"withdrawal_rate": {60: 0.05, 70: 0.06}, "earliest_age": 60, "bonus_rate": 0.07}
    product = {
        "riders": {"gmwb": gmwb},
        "surrender_charge": {"rates": [0.05]},
        "automatic_withdrawal": {"column": "automatic"},
        "required_distributions": {},
    }
    rows = [
        dated(72, 5) | {"gmwb_locked_rate": 0.05},
        dated(72, 0) | {"withdrew_last_year": "yes"},
        dated(72, 5) | {"automatic": 9000},
        dated(72, 5) | {"automatic": 1000},
        dated(55, 7),
        dated(75, 5) | {"gmwb_locked_rate": 0.05, "withdrew_last_year": "no"},
    ]
    inforce = contracts(*rows, gmwb_base=120_000, automatic=0, tax_qualified="yes")
    basis = basis_of(model_of(product, inforce), cohorts="all")
    found, ids = first_year(basis), basis.block().ids.to_numpy()
    close(found.gmwb[:2], [6000 * annuity(72), 7200 * annuity(72)])
    close(found.withdrawal[:4], [0.9 * 6000, 0.9 * 7200, 7200, 1000])
    assert 0.5 < found.gmwb[0] / ACCOUNT < 0.75 < found.gmwb[1] / ACCOUNT < 1
    close(found.surrender[:4], 0.6 * np.array([0.10, 0.025, 0.07, 0.07]))

    young, old = found[ids == "C5"], found[ids == "C6"]
    close(young.gmwb, 6000 * 1.07**3 * deferral(55, 5) * annuity(60))
    close(young[["withdrawal", "surrender"]], [[0, 0.07]] * len(young))
    # Only the cohort that starts now withdraws, takes the 60%, and is held to the RMD.
    close(old[["withdrawal", "surrender", "by_law"]][:2], [[5400, 0.06, 1 / 24.6], [0, 0.10, 0]])


def test_gmwb_for_a_term():
    product = {"riders": {"gmwb": {"withdrawal_rate": 0.07, "for_life": False}}}
    rows = ({"gmwb_balance": balance} for balance in (17_500, 3000, 0))
    inforce = contracts(*rows, gmwb_base=100_000, gmwb_locked_rate=0.07, **dated(65, 12))
    found = first_year(basis_of(model_of(product, inforce)))
    close(found.gmwb, [7000 + 7000 * endowment(65, 1) + 3500 * endowment(65, 2), 3000, 0])
    close(found.withdrawal, [4900, 3000, 3500])
    close(found.surrender, [0.09, 0.09, 0.15])


def test_a_balance_below_the_base_shows_that_withdrawals_have_begun():
    rows = [{}, {"gmwb_balance": 100_000}, {"withdrew_last_year": "no"}]
    inforce = contracts(*rows, gmwb_base=100_000, gmwb_balance=86_000, **dated(65, 12))
    gmwb = {"withdrawal_rate": 0.07, "for_life": False}
    basis = basis_of(model_of({"riders": {"gmwb": gmwb}}, inforce), cohorts=3)
    assert list(basis.block().ids) == ["C1"] + ["C2"] * 3 + ["C3"] * 3
    close(first_year(basis).withdrawal[0], 0.7 * 7000)
    assert not any("who is withdrawing" in warning for warning in basis.warnings)


def test_a_gmwb_that_cannot_show_who_is_withdrawing_is_warned_of():
    product = {"riders": {"gmwb": {"withdrawal_rate": 0.05}}}
    for columns, warns in (({}, True), ({"gmwb_locked_rate": None}, False)):
        inforce = contracts(gmwb_base=100_000, **dated(70, 8), **columns)
        warnings = basis_of(model_of(product, inforce)).warnings
        assert any("who is withdrawing" in warning for warning in warnings) == warns


GMIB = {
    "design": "roll_up",
    "rollup_rate": 0.06,
    "withdrawal_adjustment": "dollar_for_dollar",
    "income_rate": {"column": "income_rate"},
    "waiting_years": 10,
    "latest_age": 85,
}


def income_case(ratio, age, years, income_rate=0.06, **more):
    """The Annuitization GAPV is this multiple of the account on the coming anniversary."""
    base = ratio * ACCOUNT / (income_rate * annuity(age + 1))
    return {"gmib_base": base, "income_rate": income_rate, **dated(age, years), **more}


def test_traditional_gmib():
    rows = [
        income_case(1.3, 70, 6),
        income_case(1.3, 70, 9),
        income_case(1.3, 70, 10),
        income_case(1 - HAIR, 70, 10),
        income_case(1.3, 70, 9, gmdb_base=1.3 * ACCOUNT / insurance(71) * (1 - HAIR)),
        income_case(1.3, 70, 9, gmdb_base=1.3 * ACCOUNT / insurance(71) * (1 + HAIR)),
        income_case(1.3, 86, 20),
    ]
    model = model_of({"riders": {"gmib": GMIB, "gmdb": {}}}, contracts(*rows, gmdb_base=0))
    basis = basis_of(model)
    found = first_year(basis)
    deferred = rows[0]["gmib_base"] * 1.06**4 * 0.06 * deferral(70, 4) * annuity(74)
    close(found.gmib[[0, 2, 6]], [deferred, rows[2]["gmib_base"] * 0.06 * annuity(70), 0])
    close(found.election, [0, 0.10, 0.05, 0, 0.10, 0.05, 0])
    close(found.withdrawal[[0, 6]], [1500, 3500])
    assert "dollar_for_dollar_limit makes it a hybrid" in basis.warnings[0]


def test_hybrid_gmib():
    ratios = [edge + side * HAIR for edge in np.arange(1, 2.75, 0.25) for side in (-1, 1)]
    passed = (np.arange(len(ratios)) + 1) // 2
    rows = [income_case(ratio, age, 12) for age in (81, 82) for ratio in ratios]
    rows += [income_case(1 + side * HAIR, 81, 12, income_rate=0.04) for side in (-1, 1)]
    rows += [income_case(3, 82, 12, income_rate=0.04), income_case(3, 82, 12, gmdb_base=1e7)]
    model = model_of({"riders": {"gmib": GMIB, "gmdb": {}}}, contracts(*rows, gmdb_base=0))
    facts = {"dollar_for_dollar_limit": 0.05, "withdrew_last_year": True}
    found = first_year(basis_of(model, facts=facts))
    table_a, table_b = 0.005 * np.minimum(passed, 5), 0.05 * passed
    close(found.election, [*table_a, *table_b, 0, 0.0025, 0.35, 0.125])
    bases = np.array([row["gmib_base"] for row in rows])
    close(found.withdrawal, 0.9 * 0.05 * bases)
    close(found.gmwb[0], 0.05 * bases[0] * annuity(81))
    # The Withdrawal GAPV is a quarter more than the other here, and sets the ITM.
    assert 1.25 < found.gmwb[28] / ACCOUNT < 1.5
    close(found.surrender[[0, 28]], [0.6 * 0.045, 0.6 * 0.03])


def test_hybrid_withdrawals_are_cut_back_and_end_with_the_rider():
    product = {
        "riders": {"gmib": GMIB},
        "surrender_charge": SEVEN_YEARS | {"free_amount": {"column": "free"}},
        "automatic_withdrawal": {"column": "automatic"},
    }
    rows = [
        {},
        {"free": 0},
        {"automatic": 9000},
        {"automatic": 4000},
        dated(86, 20),
        dated(86, 20) | {"automatic": 9000},
    ]
    usual = {"gmib_base": 100_000, "income_rate": 0.04, "free": 0.03, "automatic": 0}
    model = model_of(product, contracts(*rows, **usual, **dated(70, 3)))
    facts = {"dollar_for_dollar_limit": 0.05, "withdrew_last_year": True}
    found = first_year(basis_of(model, facts=facts))
    close(found.withdrawal, [3000, 0, 5000, 4000, 3500, 9000])
    assert found.gmib[0] / ACCOUNT < 0.5 < found.gmwb[0] / ACCOUNT < 0.75
    close(found.surrender, [0.018, 0.03, 0.018, 0.018, 0.15, 0.15])
