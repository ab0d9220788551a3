"""Each treaty's premiums and claims on one contract. Aggregate limits come after the ledger."""

from typing import Any

import jax.numpy as jnp

from vagpu.contracts.contract import Contract
from vagpu.contracts.rider import Rider
from vagpu.contracts.treaty import Benefit, Cover, Treaty, treaty_line
from vagpu.core.arrays import Value, greatest, is_nothing, safe_ratio, times, total
from vagpu.projection.flows import Flows
from vagpu.projection.schedule import Schedule
from vagpu.projection.state import Fixture, Holding


def companys_share(contract: Contract, flows: Flows, now: Schedule) -> Flows:
    """Each part of a step passes through it alone: its flows, its events, and its balances."""
    # Deaths go on through a step, so the part that has none is what falls due on one day.
    is_on_one_day = is_nothing(flows.deaths)
    flows = flows.covered(contract.product.coverage)
    lines = dict(flows.treaties)
    for name, treaty in contract.treaties.items():
        cover = now.treaties[name]
        if treaty.is_whole:
            _add(lines, name, _other_flows(treaty, flows), treaty.share)
        if cover is not None:
            living = cover.at_event if is_on_one_day else cover.in_step
            for line in (line for line in lines if line.partition(":")[2] == name):
                is_living = line == treaty_line(name, "living_claims")
                lines[line] = times(living if is_living else cover.in_step, lines[line])
        if treaty.is_whole:
            _add(lines, name, _balances(treaty, flows, cover), treaty.share)
    return flows._replace(treaties=lines)


def _add(lines: dict[str, Value], name: str, items: dict[str, Value], share: Value) -> None:
    for item, amount in items.items():
        if not is_nothing(amount):
            line = treaty_line(name, item)
            lines[line] = total([lines.get(line, 0.0), share * amount])


def _other_flows(treaty: Treaty, flows: Flows) -> dict[str, Value]:
    """All the company's cash but for claims and riders' charges, which have their own lines."""
    other = flows.without_guarantees()
    if treaty.has_allowance:
        other = other.without_costs()
    return {"other_mid_step": other.cash_mid_step, "other_end_step": other.cash_end_step}


def _balances(treaty: Treaty, flows: Flows, cover: Cover | None) -> dict[str, Value]:
    """A share that changes hands is paid for at its balances, so nobody gains or loses."""
    charge, ahead = flows.unamortized_surrender_charge, 1.0 if cover is None else cover.in_next_step
    items = {
        "general_account_reserve": times(ahead, flows.general_account_reserve),
        "unamortized_surrender_charge": times(ahead, charge),
        "other_end_step": 0.0 if cover is None else times(cover.in_step - ahead, charge),
    }
    if treaty.form == "coinsurance" and not is_nothing(
        total([flows.fixed_account, flows.payout_reserve])
    ):
        on_fixed = times(charge, safe_ratio(flows.fixed_account, flows.account_value))
        items["ceded_reserve"] = ahead * total(
            [flows.fixed_account, flows.payout_reserve, -on_fixed]
        )
    return items


def treaty_premiums(
    fixture: Fixture,
    exposure: Value,
    midway: Holding,
    rider_charges: dict[str, Value],
    now: Schedule,
) -> dict[str, Value]:
    contract, lines = fixture.contract, {}
    for name, treaty in contract.treaties.items():
        covered = {
            rider_name: rider
            for rider_name, rider in contract.product.riders.items()
            if treaty.includes("living" if rider.living else "death")
        }
        if treaty.premium_rate is None:
            premium = total(rider_charges[rider_name] for rider_name in covered)
        else:
            bases = (
                _base_at_risk(rider, midway.riders[key], now.riders[key].in_effect)
                for key, rider in covered.items()
            )
            on_account = treaty.premium_basis == "account_value"
            basis = midway.account.value if on_account else greatest(bases)
            premium = treaty.premium_rate * fixture.step_years * basis
        premium = treaty.share * premium
        if treaty.premium_floor is not None:
            premium = jnp.maximum(premium, treaty.premium_floor * fixture.step_years)
        lines[treaty_line(name, "premiums")] = exposure * premium
        account_years = exposure * midway.account.value * fixture.step_years
        lines[treaty_line(name, "account_years")] = account_years
        allowances = (
            (treaty.expense_allowance, exposure * fixture.step_years),
            (treaty.expense_allowance_rate, account_years),
        )
        allowed = total(rate * basis for rate, basis in allowances if rate is not None)
        _add(lines, name, {"other_mid_step": -allowed}, treaty.share)
    return lines


def _base_at_risk(rider: Rider, state: Any, in_effect: Value) -> Value:
    return in_effect * jnp.where(rider.is_charged(state), rider.benefit_base(state), 0.0)


def treaty_claims(
    fixture: Fixture, benefit: Benefit, count: Value, claim: Value, earlier_claims: Value
) -> dict[str, Value]:
    """`count` contracts are each paid `claim`."""
    return {
        treaty_line(name, f"{benefit}_claims"): count * treaty.recovery(claim, earlier_claims)
        for name, treaty in fixture.contract.treaties.items()
        if treaty.includes(benefit) and not is_nothing(claim)
    }


def after_claim(earlier_claims: Value, claim: Value) -> Value:
    return None if earlier_claims is None else total([earlier_claims, claim])
