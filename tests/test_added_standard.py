"""All that a new standard needs: this class, and its line in the registry."""

from typing import NamedTuple

import numpy as np
import pytest

import vagpu
from tests.cases import bare_run, contracts, level_returns
from vagpu.core.settings import Settings
from vagpu.reserves import registry
from vagpu.reserves.model import Basis, Outcome
from vagpu.reserves.standard import Standard
from vagpu.reserves.statutory.cte_amount import cte_projection
from vagpu.reserves.statutory.cte_exhibits import valued_cte
from vagpu.reserves.statutory.formula import figures_of, inputs


class LoadedSettings(Settings):
    loading: float = 0.0


class LoadedReserve(NamedTuple):
    aggregate_reserve: float

    @property
    def figures(self):
        return figures_of(self)


class LoadedMean(Standard):
    """The mean of the scenarios' greatest present values, with a loading."""

    names, own_tables = ("loaded-mean",), {"loaded": LoadedSettings}

    def __init__(self, model, settings, base=None):
        self.model, self.loading = model, settings.loaded.loading

    def projections(self):
        return {"company": cte_projection(self.model)}

    def terms(self, values):
        return inputs(self.loading)[0]

    @staticmethod
    def reserve(values, loading):
        return LoadedReserve((1 + loading) * values["company"][Basis()].greatest.mean())

    def exhibits(self, valued):
        shares = self.model.opening.account_value / self.model.opening.account_value.sum()
        scenarios = valued_cte(self.model)[1].tables["scenarios"]
        return Outcome(
            {}, {"reserve": shares * valued.reserve.aggregate_reserve}, {"scenarios": scenarios}
        )


@pytest.fixture
def run():
    registry.STANDARDS.append(LoadedMean)
    plan = {"riders": {"gmab": {"term_years": 10}}}
    yield bare_run(
        plan, standard="loaded-mean", loaded={"loading": 0.1}, scenarios=level_returns(0.0)
    )
    registry.STANDARDS.remove(LoadedMean)


def test_it_is_valued_reported_traced_and_differentiated(run, tmp_path):
    inforce, mean = contracts(gmab_base=120_000.0), 100_000 + 20_000 / 1.04**10
    results = vagpu.sensitivities(run, inforce=inforce, out=tmp_path)
    assert results.summary["aggregate_reserve"] == pytest.approx(1.1 * mean)
    slopes = results.tables["sensitivities"].set_index("input")["derivative"]
    assert slopes["loaded.loading"] == pytest.approx(mean)
    assert slopes["assets.earned_rate"] == pytest.approx(-1.1 * 200_000 / 1.04**11, rel=1e-5)
    assert "loaded-mean" in (tmp_path / "report.html").read_text(encoding="utf-8").lower().replace(
        " ", "-"
    )
    assert np.isclose(
        vagpu.explain(run, inforce=inforce, scenario=1)["top_up_claims"].sum(), 20_000
    )
