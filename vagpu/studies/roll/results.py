"""`vagpu roll`: a rolled block as a result, and as a folder that can be valued."""

from pathlib import Path

from vagpu.core.errors import InputError, Problem
from vagpu.core.settings import merged
from vagpu.run.inputs import Inforce
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile
from vagpu.run.valuation import contract_table
from vagpu.studies.roll.flows import COUNTS
from vagpu.studies.roll.rolling import load_for_roll, quietly, roll_inputs
from vagpu.studies.roll.writing import write_records, write_run_file


class Roll:
    """`results` first, and then `write`."""

    def __init__(self, run_file: RunFile, inforce: Inforce, months: int, path: str) -> None:
        self._given = run_file, inforce, months, path

    def results(self) -> Results:
        run_file, inforce, months, path = self._given
        inputs = load_for_roll(run_file, inforce)
        self._rolled = rolled = roll_inputs(inputs, months, path)
        if rolled.inforce.empty:
            raise InputError(Problem("months", f"no contract is in force after {months} months"))
        with quietly():
            later = load_for_roll(rolled.run_file)
        self._read = {it.resolve() for it in inputs.files}
        contracts = contract_table(later.model())
        summary = {
            "opening_date": inputs.settings.valuation_date.isoformat(),
            "valuation_date": later.settings.valuation_date.isoformat(),
            "path": path,
            "contracts": len(contracts),
            "opening_account_value": float(inputs.model().opening.account_value.sum()),
            "account_value": float(contracts["account_value"].sum()),
            "cash_surrender_value": float(contracts["cash_surrender_value"].sum()),
            **{name: float(rolled.flows[name].sum()) for name in COUNTS},
            "annuitants_settled": rolled.annuitants_settled,
        }
        tables = {"roll_flows": rolled.flows.astype({"date": "str"})}
        return Results(summary, contracts, tables, describe_inputs(inputs) | {"warnings": []})

    def write(self, results: Results, folder: Path, _: Path) -> None:
        rolled, (run_file, _inforce, months, path) = self._rolled, self._given
        data = merged({}, rolled.run_file.data)
        write_records(data, rolled.records, rolled.sales, folder, ".csv")
        heading = f"{Path(run_file.name).name!r}, rolled {months} months along the path {path!r}."
        write_run_file(data, self._read, folder, heading)
