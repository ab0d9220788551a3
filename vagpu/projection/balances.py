"""What a contract stands at when a step ends."""

from vagpu.contracts.contract import Contract
from vagpu.core.arrays import times
from vagpu.projection.account import surrender_charge
from vagpu.projection.cessions import companys_share
from vagpu.projection.flows import Flows, combined
from vagpu.projection.schedule import Schedule
from vagpu.projection.segments import segment_balances
from vagpu.projection.state import State


def balances(contract: Contract, state: State, now: Schedule) -> Flows:
    account, in_force = state.holding.account, state.in_force
    charge = surrender_charge(contract, now.surrender_rate_at_end, account.value, state.taken)
    flows = Flows(
        in_force=in_force,
        account_value=in_force * account.value,
        separate_account=in_force * account.separate,
        fixed_account=0.0 if account.fixed is None else in_force * account.fixed,
        payout_reserve=0.0 if state.annuitants is None else state.annuitants.reserve,
        unamortized_surrender_charge=times(in_force, charge),
    )
    if state.linked is not None:
        flows = combined(flows, segment_balances(state.linked, account, in_force))
    return companys_share(contract, flows, now)
