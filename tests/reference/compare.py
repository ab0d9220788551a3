"""One block valued by the reference, and by vagpu through its public API."""

from functools import cached_property

import numpy as np

import vagpu

from .deferral import project_cohorts
from .market import Market
from .reserve import conditional_tail_expectation, present_values

TOLERANCE = 1e-9


def assert_agrees(actual, expected, what, scale=0.0):
    """To 1e-9 of the largest expected figure, or of the amounts that it is a difference of."""
    allowed = TOLERANCE * max(np.abs(expected).max(), scale)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=allowed, err_msg=what)


class Comparison:
    def __init__(self, run, inforce):
        self.run, self.inforce = run, inforce
        scenarios = vagpu.generate_scenarios(run)
        self.market = Market(scenarios.growth, scenarios.yields, run["assets"])
        self.projected = {
            record["contract_id"]: project_cohorts(run, record, self.market)
            for record in inforce.to_dict("records")
        }

    @cached_property
    def results(self):
        return vagpu.value(self.run, inforce=self.inforce)

    def groups(self):
        column = self.run["reserve"].get("group_by")
        names = self.inforce[column] if column else ["all"] * len(self.inforce)
        groups = {}
        for name, member in zip(names, self.projected.values(), strict=True):
            groups.setdefault(name, []).append(member)
        return groups

    def scenario_values(self, group, sides=("ceded", "assumed")):
        greatest = present_values(self.run, group, self.market, sides).max(axis=0)
        return sum(member.starting_assets for member in group) + greatest

    def check_value(self):
        level, tables = self.run["reserve"]["cte_level"], self.results.tables
        values = {name: self.scenario_values(group) for name, group in self.groups().items()}
        assert_agrees(
            tables["scenarios"]["greatest_present_value"], sum(values.values()), "scenario values"
        )
        ctes = {name: conditional_tail_expectation(v, level) for name, v in values.items()}
        for name, cte in zip(tables["groups"]["group"], tables["groups"]["cte"], strict=True):
            assert_agrees(cte, ctes[name], f"CTE of {name}")
        assert_agrees(self.results.summary["cte"], sum(ctes.values()), "CTE")
        if any(
            terms.get("side") != "assumed" for terms in self.run.get("reinsurance", {}).values()
        ):
            gross = [self.scenario_values(group, ["assumed"]) for group in self.groups().values()]
            expected = sum(conditional_tail_expectation(values, level) for values in gross)
            assert_agrees(self.results.summary["cte_before_reinsurance"], expected, "gross CTE")

    def check_explanation(self, scenario, contract=None):
        """Every line that the reference has, of one contract or of the whole block."""
        members = [self.projected[contract]] if contract else list(self.projected.values())
        table = vagpu.explain(self.run, inforce=self.inforce, scenario=scenario, contract=contract)
        lines = {line for member in members for flows in member.steps for line in flows}
        if self.run.get("reinsurance"):  # The reference settles treaties on the group
            lines.remove("accumulated_deficiency")
        for line in sorted(lines):
            expected = sum(member.flow(line) for member in members)[:, scenario - 1]
            actual = table[line].to_numpy()[1:] if line in table else 0 * expected
            assert_agrees(actual, expected, f"{line} of {contract}", scale=1.0)
        year_ends = table.loc[table["month"] % 12 == 0, "present_value"]
        expected = present_values(self.run, members, self.market)[:, scenario - 1]
        assert_agrees(year_ends, expected, f"present values of {contract}", scale=1.0)

    def total(self, line):
        return sum(member.flow(line).sum() for member in self.projected.values())

    def worst_scenario(self):
        return int(np.argmax(self.scenario_values(list(self.projected.values())))) + 1
