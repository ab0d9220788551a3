"""AG 34, AG 39 and draft Guideline MMMM, each against arithmetic of its own."""

import math

import numpy as np
import pytest

import vagpu
from tests.cases import contracts, level_returns
from tests.earlier.cases import BEHAVIOUR, NO_DEATHS, RATE, formula_run, male_rates
from vagpu.reserves.earlier import basis
from vagpu.reserves.earlier.representative import fitted_weights

KEEL = -0.9674215661
MEAN, VOLATILITY = 0.04, 0.2
GMDB = {
    "asset_charge": 0.01,
    "surrender_charge": {"rates": [0.06, 0.04, 0.02], "basis": "account_value", "free_amount": 0.1},
    "riders": {"gmdb": {"charge": 0.002}},
}
GMAB = {"asset_charge": 0.002, "riders": {"gmab": {"term_years": 5}}}


def ag34_worked(base, charge=0.012, kept=1.0, premium=0.0, drop=0.14, recovery=0.14, term=10):
    """Deaths are in mid-year, on the mean of the opening and closing accounts."""
    rates, surrender = male_rates("1994-mgdb-alb"), [0.06, 0.04, 0.02] + [0] * 8
    best = 100_000 * (1 - 0.9 * 0.06)
    for free in (0.0, 0.1):
        full, reduced, guarantee, alive, paid = 100_000, 100_000 * (1 - drop), base, 1.0, 0.0
        for year in range(term):
            paid += alive * free * full / 1.05**year
            full, reduced, guarantee = (x * (1 - free) for x in (full, reduced, guarantee))
            growth, regrowth = 1.05 * math.exp(-charge), (1 + recovery) * math.exp(-charge - 0.01)
            midway, deaths = reduced * (1 + regrowth) / 2, alive * rates[65 + year]
            on_death = full * (1 + growth) / 2 + kept * max(guarantee - midway, 0)
            paid += deaths * on_death / 1.05 ** (year + 0.5)
            paid += premium * midway * (alive - deaths / 2) / 1.05 ** (year + 1)
            full, reduced, alive = full * growth, reduced * regrowth, alive - deaths
            cash = full * (1 - 0.9 * surrender[year + 1])
            best = max(best, paid + alive * cash / 1.05 ** (year + 1))
    return best


def ag34_run(standard="ag34", product=GMDB, **changes):
    return formula_run(standard, product, funds={"equity": {"fee": 0.01}}, **changes)


def test_ag34_is_the_greatest_stream_after_a_drop_and_recovery():
    bases = 0.0, 130_000.0, 250_000.0
    inforce = contracts(*({"gmdb_base": base} for base in bases))
    results = vagpu.value(ag34_run(), inforce=inforce)
    found, separate = results.contracts, ag34_worked(0, charge=0.01)
    integrated = [ag34_worked(base) for base in bases]
    assert integrated[0] < separate < integrated[1]
    assert list(found["integrated_reserve"]) == pytest.approx(integrated, rel=1e-9)
    assert list(found["separate_account_reserve"]) == pytest.approx([separate] * 3, rel=1e-9)
    assert list(found["reserve"]) == pytest.approx([separate, *integrated[1:]], rel=1e-9)
    assert any("have not been checked" in warning for warning in results.warnings)


def test_ag34_takes_the_users_drop_and_return():
    run = ag34_run(ag34={"drops": {"equity": 0.3}, "returns": {"equity": 0.02}})
    results = vagpu.value(run, inforce=contracts(gmdb_base=150_000.0))
    expected = ag34_worked(150_000, drop=0.3, recovery=0.02)
    assert results.summary["aggregate_reserve"] == pytest.approx(expected, rel=1e-9)
    assert not any("have not been checked" in warning for warning in results.warnings)


def test_contracts_of_different_terms_keep_their_places_across_chunks(monkeypatch):
    monkeypatch.setattr(basis, "_MOST_CONTRACT_PATHS", 8)
    terms = [10, 4, 7, 9, 5, 10, 6, 4, 8, 5, 6]
    rows = ({"maturity_date": f"{2025 + term}-12-31"} for term in terms)
    run = ag34_run(ag34={"drops": {"equity": 0.3}, "returns": {"equity": 0.02}})
    found = vagpu.value(run, inforce=contracts(*rows, gmdb_base=250_000.0)).contracts
    expected = [ag34_worked(250_000, drop=0.3, recovery=0.02, term=term) for term in terms]
    assert len(set(expected)) == 7
    assert list(found["reserve"]) == pytest.approx(expected, rel=1e-9)


PROVISIONS = {
    "deposits": {"amount": 6_000.0, "years": 3},
    "required_distributions": {"start_age": 73},
    "automatic_withdrawal": 1_000.0,
    "maturity_age": 81,
}
# The Uniform Lifetime Table of Treasury Regulation 1.401(a)(9)-9(c), from age 73.
DISTRIBUTION_PERIODS = [26.5, 25.5, 24.6, 23.7, 22.9, 22.0, 21.1, 20.2]
AGED_71 = {"birth_date": "1954-12-31"}


def provided(year, account, is_qualified):
    """The year's withdrawal, and then its deposit."""
    required = account / DISTRIBUTION_PERIODS[year - 2] if is_qualified and year >= 2 else 0
    return max(required, 1_000), 6_000 * (year < 3)


def test_deposits_and_required_withdrawals_are_in_both_of_the_ag34_accounts():
    def worked(is_qualified):
        rates, streams = male_rates("1994-mgdb-alb"), [100_000]
        full, reduced, guarantee, alive, paid = 100_000, 86_000, 300_000, 1.0, 0.0
        for year in range(10):
            growth, regrowth = 1.05 * math.exp(-0.01), 1.14 * math.exp(-0.02)
            at_risk = max(guarantee - reduced * (1 + regrowth) / 2, 0)
            deaths = alive * rates[71 + year]
            paid += deaths * (full * (1 + growth) / 2 + at_risk) / 1.05 ** (year + 0.5)
            full, reduced, alive = full * growth, reduced * regrowth, alive - deaths
            taken, deposit = provided(year, full, is_qualified)
            paid += alive * (taken - deposit) / 1.05 ** (year + 1)
            full += deposit - taken
            taken, deposit = provided(year, reduced, is_qualified)
            guarantee = guarantee * (1 - taken / reduced) + deposit
            reduced += deposit - taken
            streams.append(paid + alive * full / 1.05 ** (year + 1))
        assert streams.index(max(streams)) > 5
        return max(streams)

    run = ag34_run(product={**PROVISIONS, "asset_charge": 0.01, "riders": {"gmdb": {}}})
    rows = {"tax_qualified": "yes"}, {"tax_qualified": "no"}
    found = vagpu.value(run, inforce=contracts(*rows, gmdb_base=300_000.0, **AGED_71)).contracts
    assert list(found["reserve"]) == pytest.approx([worked(True), worked(False)], rel=1e-9)


def test_ag34_net_of_reinsurance():
    run = ag34_run(reinsurance={"half": {"share": 0.5, "premium_rate": 0.004}})
    summary = vagpu.value(run, inforce=contracts(gmdb_base=250_000.0)).summary
    net = ag34_worked(250_000, kept=0.5, premium=0.002)
    assert summary["aggregate_reserve"] == pytest.approx(net, rel=1e-9)
    assert summary["reinsurance_credit"] == pytest.approx(ag34_worked(250_000) - net)


def test_a_fixed_account_and_surrender_just_after_an_anniversary():
    """Six months to the end of the surrender charge, which is worth waiting for."""
    product = {
        "asset_charge": 0.02,
        "rebalances": True,
        "surrender_charge": {"rates": [0.05]},
        "fixed_account": {"guaranteed_rate": 0.03, "spread": 0.01},
    }
    run = ag34_run(product=product, ag34={"valuation_mortality": NO_DEATHS})
    inforce = contracts(issue_date="2025-06-30", av_fixed=50_000.0)
    results = vagpu.value(run, inforce=inforce, overrides={"projection.step": "monthly"})
    expected = 100_000 * math.exp(-0.01) + 50_000 * (1.03 / 1.05) ** 0.5
    assert results.summary["aggregate_reserve"] == pytest.approx(expected, rel=1e-9)
    (idle,) = results.warnings
    assert idle == "These have no effect under ag34 in `vagpu run`: [scenarios], [assets]."


def test_ag39_adds_the_charges_of_benefits_in_force():
    product = {**GMDB, "riders": {**GMDB["riders"], "gmab": {"term_years": 5, "charge": 0.01}}}
    rows = (
        {"living_benefit_charges": 1_234.0},
        {"issue_date": "2022-12-31"},
        {"issue_date": "2015-12-31", "living_benefit_charges": 999.0},
    )
    inforce = contracts(*rows, gmdb_base=250_000.0, gmab_base=200_000.0)
    run = ag34_run("ag39", product, ag39={"imputed_charge": 0.005})
    found = vagpu.value(run, inforce=inforce).contracts
    assert list(found["accumulated_charges"]) == pytest.approx([1_234, 1_500, 0])
    assert found["reserve"][0] == pytest.approx(ag34_worked(250_000) + 1_234, rel=1e-9)


@pytest.mark.parametrize(("covers", "imputed", "given"), [("all", 375, 1_234), ("death", 0, 0)])
def test_a_reinsurer_accumulates_only_its_own_premiums(covers, imputed, given):
    treaty = {"side": "assumed", "products": ["plan"], "covers": covers, "share": 0.25}
    product = {"coverage": "assumed", "riders": {"gmab": {"term_years": 5}}}
    run = ag34_run("ag39", product, ag39={"imputed_charge": 0.005}, reinsurance={"taken": treaty})
    rows = {}, {"living_benefit_charges": 1_234.0}
    inforce = contracts(*rows, gmab_base=200_000.0, issue_date="2022-12-31")
    found = vagpu.value(run, inforce=inforce).contracts
    assert list(found["reserve"]) == pytest.approx([imputed, given])


def mmmm_run(product=GMAB, settings=(), **changes):
    table = {
        "returns": {"equity": {"mean": MEAN, "volatility": VOLATILITY}},
        "valuation_mortality": NO_DEATHS,
        "charges_floor": "none",
        **dict(settings),
    }
    return formula_run("ag-mmmm", product, ag_mmmm=table, **changes)


def keel(years, charge=0.0):
    return math.exp((MEAN - charge) * years + KEEL * VOLATILITY * math.sqrt(years))


# At the GMAB's date: the Y stream's shortfall from today's cash value, and the X stream.
CHARGES = 100_000 * (1 - math.exp(-0.01))
TOP_UP = 100_000 * (1 - keel(5, 0.002)) / 1.05**5


def living_reserves(run, **columns):
    return vagpu.value(run, inforce=contracts(**columns)).summary["living_benefit_reserve"]


def test_the_keel_reserve_of_a_gmab_and_its_z_stream():
    run = mmmm_run(reinsurance={"most": {"share": 0.8, "premium_rate": 0.002}})
    summary = vagpu.value(run, inforce=contracts(gmab_base=100_000.0)).summary
    assert summary["living_benefit_reserve"] == pytest.approx(TOP_UP - CHARGES)
    accounts = (100_000 * (keel(n, 0.002) + keel(n + 1, 0.002)) / 2 for n in range(5))
    z = sum(0.8 * 0.002 * account / 1.05 ** (n + 1) for n, account in enumerate(accounts))
    assert summary["reinsurance_credit"] == pytest.approx(0.8 * TOP_UP - z)


def test_deposits_and_required_withdrawals_move_a_gmab_on_the_keel_path():
    account, guarantee = 100_000, 100_000
    for year in range(5):
        account *= keel(year + 1) / keel(year)
        taken, deposit = provided(year, account, is_qualified=True)
        guarantee = guarantee * (1 - taken / account) + deposit
        account += deposit - taken
    # With no charges, every Y stream is worth today's account.
    run = mmmm_run({**PROVISIONS, "tax_qualified": True, "riders": GMAB["riders"]})
    reserve = living_reserves(run, gmab_base=100_000.0, **AGED_71)
    assert reserve == pytest.approx((guarantee - account) / 1.05**5)


def test_the_keel_path_agrees_with_the_benchmark_on_lognormal_paths():
    count = 20_000
    scenarios = level_returns(MEAN / 12, VOLATILITY / math.sqrt(12), count)
    by_keel = living_reserves(mmmm_run(), gmab_base=100_000.0)
    run = mmmm_run(settings={"method": "benchmark"}, scenarios=scenarios)
    # The standard error of a sample quantile, carried through to the reserve.
    density = math.exp(-(KEEL**2) / 2) / math.sqrt(2 * math.pi)
    error = math.sqrt(5 / 36 / count) / density * VOLATILITY * math.sqrt(5)
    error *= 100_000 * keel(5, 0.002) / 1.05**5
    assert by_keel == pytest.approx(TOP_UP - CHARGES)
    assert living_reserves(run, gmab_base=100_000.0) == pytest.approx(by_keel, abs=3 * error)


def test_representative_scenarios_are_weighted_fitted_and_tested():
    scenarios = level_returns(MEAN / 12, VOLATILITY / math.sqrt(12), 1_000)

    def value(**representative):
        representative["percentiles"] = [0.5, 5 / 6, 0.99]
        settings = {"method": "representative", "representative": representative}
        run = mmmm_run(settings=settings, scenarios=scenarios)
        return vagpu.value(run, inforce=contracts(gmab_base=100_000.0))

    fitted, mild = value(), value(weights=[0.75, 0.25, 0])
    assert fitted.tables["representative_scenarios"]["weight"][1] > 0.85
    assert len(fitted.tables["representative_cells"]) == 4
    assert fitted.summary["representative_scenarios_pass"]
    assert mild.summary["living_benefit_reserve"] == pytest.approx((TOP_UP - CHARGES) / 4)
    assert not mild.summary["representative_scenarios_pass"]
    assert any("may not be used" in warning for warning in mild.warnings)


def test_fitted_weights_do_not_leave_the_cells_below_their_benchmarks():
    reserves = np.array([[0.0, 10.0], [0.0, 2.0]])
    # Least squares gives the second path (10 x first + 2 x second) / 104.
    assert fitted_weights(reserves, np.array([5.0, 0.0]))[1] == pytest.approx(50 / 104)
    assert fitted_weights(reserves, np.array([4.0, 2.0]))[1] == pytest.approx(6 / 12, abs=1e-5)
    assert list(fitted_weights(reserves, np.array([9.0, 4.0]))) == [0, 1]


@pytest.mark.parametrize("floor", ["aggregate", "contract"])
def test_the_floor_of_accumulated_charges(floor):
    inforce = contracts({"gmab_base": 100_000.0}, {"gmab_base": 0.0}, living_benefit_charges=9e3)
    results = vagpu.value(mmmm_run(settings={"charges_floor": floor}), inforce=inforce)
    first = TOP_UP - CHARGES
    second = 9_000 if floor == "contract" else 18_000 - first
    assert results.summary["raised_to_charges"] == pytest.approx(second)
    assert list(results.contracts["reserve"] - 100_000) == pytest.approx([first, second])


def test_a_gmib_is_elected_at_its_best_date_beside_a_death_benefit_on_the_ag34_path():
    terms = {"for_life": False, "certain_years": 10, "income_rate": 0.15, "waiting_years": 3}
    product = {"riders": {"gmib": terms, "gmdb": {}}}
    run = mmmm_run(product, assumptions=BEHAVIOUR)
    inforce = contracts(gmib_base=100_000.0, gmdb_base=120_000.0)
    summary, rates = vagpu.value(run, inforce=inforce).summary, male_rates("1994-mgdb-alb")
    income, alive, paid, streams = 15_000 * sum(1.05**-n for n in range(10)), 1.0, 0.0, []
    for year in range(1, 11):
        at_risk = max(120_000 - 86_000 * 1.14 ** (year - 1) * 1.07, 0)
        on_death = at_risk + 100_000 * 1.05 ** (year - 1) * 1.025
        paid += alive * rates[64 + year] * on_death / 1.05 ** (year - 0.5)
        alive *= 1 - rates[64 + year]
        claim = (year >= 3) * max(income - 100_000 * keel(year), 0)
        streams.append(paid + alive * (100_000 + claim / 1.05**year))
    assert summary["aggregate_reserve"] == pytest.approx(max(streams), rel=1e-9)


def test_a_gmwb_is_outside_the_safe_harbor_and_pays_once_the_account_is_empty():
    product = {"riders": {"gmwb": {"for_life": False, "withdrawal_rate": 0.2}}}
    inforce = {"gmwb_base": 100_000.0, "gmwb_balance": 100_000.0, "av_equity": 50_000.0}
    with pytest.raises(vagpu.InputError, match="plan is outside the Keel Method's safe harbor"):
        living_reserves(mmmm_run(product, assumptions=BEHAVIOUR), **inforce)
    account, claims = 50_000, 0.0
    for year in range(1, 6):
        account *= keel(year) / keel(year - 1)
        claims += max(20_000 - account, 0) / 1.05**year
        account = max(account - 20_000, 0)
    run = mmmm_run(product, {"safe_harbor": ["plan"]}, assumptions=BEHAVIOUR)
    assert living_reserves(run, **inforce) == pytest.approx(claims)


def test_a_payout_floor_is_a_series_of_amounts_at_risk():
    product = {"payout": {"assumed_return": 0.04, "for_life": False}, "riders": {"gpaf": {}}}
    run = mmmm_run(product, projection={"step": "monthly"})
    columns = {"payment": 12_000.0, "gpaf_floor": 11_000.0, "certain_until": "2030-12-31"}
    times = np.arange(1, 61) / 12
    short = [max(11_000 - 12_000 * keel(t) / 1.04**t, 0) / 12 for t in times]
    summary = vagpu.value(run, inforce=contracts(av_equity=1.0, **columns)).summary
    assert summary["living_benefit_reserve"] == pytest.approx(short @ (1 + RATE) ** -times)
    assert summary["separate_account_reserve"] == pytest.approx(1_000 * (1.04**-times).sum())


@pytest.mark.parametrize("coverage", ["guarantees", "assumed"])
def test_a_guarantee_without_its_account(coverage):
    treaty = {"taken": {"side": "assumed", "products": ["plan"], "share": 0.5}}
    run = mmmm_run(
        {**GMAB, "coverage": coverage}, reinsurance=treaty if coverage == "assumed" else {}
    )
    summary = vagpu.value(run, inforce=contracts(gmab_base=100_000.0)).summary
    assert summary["aggregate_reserve"] == pytest.approx(TOP_UP / (1 + (coverage == "assumed")))


def test_one_premium_for_both_benefits_counts_against_the_death_claims():
    """Q16: the whole reserve is the Integrated Reserve, though the GMAB is worth nothing."""
    treaty = {"side": "assumed", "products": ["plan"], "premium_rate": 0.001}
    product = {"coverage": "assumed", "riders": {"gmdb": {}, **GMAB["riders"]}}
    run = mmmm_run(product, reinsurance={"taken": treaty})
    summary = vagpu.value(run, inforce=contracts(gmdb_base=150_000.0, gmab_base=0.0)).summary
    rates, alive, streams = male_rates("1994-mgdb-alb"), 1.0, [0.0]
    for year in range(10):
        deaths = alive * rates[65 + year]
        claims = deaths * max(150_000 - 86_000 * 1.14**year * 1.07, 0) / 1.05 ** (year + 0.5)
        premium = 0.001 * (alive - deaths / 2) * 50_000 * (keel(year) + keel(year + 1))
        streams.append(streams[-1] + claims - premium / 1.05 ** (year + 1))
        alive -= deaths
    assert summary["aggregate_reserve"] == pytest.approx(max(streams))
    assert summary["living_benefit_reserve"] == 0


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ({"ag34.valuation_rate": None}, "ag34.valuation_rate"),
        ({"ag_mmmm.returns": None}, "ag_mmmm.returns.equity"),
        ({"ag_mmmm.charges_floor": None}, "ag39.charges_column"),
        ({"standard": "ag39"}, "ag39.charges_column"),
        (
            {"standard": "ag39", "ag39": {"charges_column": "misspelt", "imputed_charge": 0.01}},
            "ag39.charges_column",
        ),
        ({"ag_mmmm.method": "benchmark", "projection.years": 3}, "projection.years"),
        ({"products.plan.riders.gmab.design": "ratchet"}, "ag_mmmm.method"),
        ({"ag34.fund_classes.equty": "bond"}, "ag34.fund_classes"),
        ({"reinsurance.cover.aggregate.cap": 5.0}, "reinsurance.cover.aggregate"),
    ],
)
def test_what_is_lacking_is_named(overrides, key):
    with pytest.raises(vagpu.InputError) as error:
        vagpu.check(mmmm_run(), inforce=contracts(gmab_base=1.0), overrides=overrides)
    assert [problem.key for problem in error.value.problems] == [key]
