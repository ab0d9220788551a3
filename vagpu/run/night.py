"""What `vagpu greeks` adds for a hedging desk: held hedges, a grid of shocks, profit and loss."""

from dataclasses import replace
from typing import Any

import pandas as pd

from vagpu.contracts.segments.placing import valuing_credits
from vagpu.core.errors import setting_error
from vagpu.core.warning import warn
from vagpu.economy.repricing import market_tables
from vagpu.engine.projector import Progress
from vagpu.hedging.estimates import Figure, in_order
from vagpu.hedging.instruments.dealer import Dealer
from vagpu.hedging.instruments.today import held_today
from vagpu.hedging.net import Held, closing_trades, usual_instruments
from vagpu.hedging.pricer import Pricer
from vagpu.hedging.profit_and_loss import CAUSES, Side, profit_and_loss, require_comparable
from vagpu.hedging.settings import HedgingSettings
from vagpu.hedging.shock_grid import ShockGrid
from vagpu.run.inputs import Inforce, check_settings, load_inputs
from vagpu.run.manifest import describe_inputs
from vagpu.run.results import Results
from vagpu.run.run_file import RunFile


class Night:
    """One date's block and hedges. Making one checks its inputs, and projects nothing."""

    def __init__(self, run_file: RunFile, inforce: Inforce, progress: Progress | None) -> None:
        checked = check_settings(run_file, for_fair_value=True)
        self.settings = settings = checked.settings
        # Hedges are valued in the pricing market, so the run's own scenarios need not carry them.
        unhedged = settings.model_copy(update={"hedging": HedgingSettings()})
        inputs = load_inputs(checked._replace(settings=unhedged), inforce, one_scenario=True)
        self.inputs = replace(inputs, settings=settings)
        with run_file.naming_problems():
            model = inputs.model(progress)
            self.model = replace(model, block=valuing_credits(model.block, 1.0))
            self.pricer = Pricer(self.model, settings.fair_value)
            self.held, grid = self._held(), settings.fair_value.grid
            self.grid = grid and ShockGrid(self.pricer, grid, settings.stress.equity_share)

    def _held(self) -> Held | None:
        hedging, stress, model = self.settings.hedging, self.settings.stress, self.pricer.model
        if not (hedging.positions or hedging.instruments):
            return None
        if model.market is None:
            warn(
                "Hedges are left out: stored scenarios have no curve or volatility to value them "
                f'by. Set {model.key}.model = "risk-neutral".'
            )
            return None
        for name, terms in hedging.instruments.items():
            Dealer(model.market, model.key).check(name, terms)
        positions = held_today(hedging.positions, self.settings.valuation_date, model.market)
        held = Held(positions, model.market, {})
        moved = held.indices if stress.equity else []
        return held.after({index: stress.equity * stress.equity_share(index) for index in moved})

    def check(self, earlier: "Night | None") -> None:
        if earlier is None:
            if self.settings.fair_value.index_levels:
                warn("fair_value.index_levels has no effect without an earlier run (--since).")
            return
        require_comparable(earlier.pricer, self.pricer)
        if any(it.settings.stress.equity for it in (earlier, self)):
            raise setting_error("stress.equity", "cannot be part of a profit and loss; remove it")

    @property
    def side(self) -> Side:
        return Side(self.pricer, self.held.positions if self.held else [])

    def completed(self, results: Results, earlier: "Night | None") -> Results:
        """`results` are the liability's."""
        summary, tables, manifest = dict(results.summary), dict(results.tables), results.manifest
        tables |= market_tables(self.pricer.model.settings, self.settings.valuation_date)
        if self.held:
            tables |= self._side_by_side(self.held, tables["greeks"])
            for total in tables["net_greeks"].query("factor == ''").to_dict("records"):
                summary |= {f"{it}_{total['measure']}": total[it] for it in ("hedges", "net")}
        if self.grid:
            values = results.scenarios["present_value"].to_numpy()
            held = self.held if self.settings.hedging.positions else None
            tables["shock_grid"] = self.grid.table(values, held)
            summary |= {"grid_points": len(self.grid.points), "grid_scenarios": self.grid.count}
        if earlier:
            before = describe_inputs(earlier.inputs)
            manifest = manifest | {
                "before": {it: before[it] for it in ("input_hashes", "run_file")}
            }
            closing = results.contracts["fair_value"].to_numpy()
            table, returns = profit_and_loss(earlier.side, self.side, closing)
            tables["profit_and_loss"] = table
            tables["index_returns"] = pd.DataFrame(
                returns.items(), columns=["index", "index_return"]
            )
            summary["since"] = earlier.settings.valuation_date.isoformat()
            changes = table.get("net", table["liability"])[table["cause"].isin(CAUSES)]
            summary["profit"] = 0.0 - float(changes.sum())
        return Results(summary, results.contracts, tables, manifest)

    def _side_by_side(self, held: Held, greeks: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Net is the liability less the hedges."""
        move, basis = self.settings.fair_value.gamma_move, self.pricer.model.settings.risk_neutral
        assert basis is not None
        rows = greeks[greeks["measure"] != "fair_fee"].to_numpy()
        liability = {Figure(measure, factor): value for measure, factor, value, _ in rows}
        hedges = {f: it for f, it in held.greeks(move).items() if Figure(f.measure) in liability}
        figures = in_order(liability | hedges)
        gaps = {it: liability.get(it, 0.0) - hedges.get(it, 0.0) for it in figures}
        columns: dict[str, Any] = {"liability": liability, "hedges": hedges, "net": gaps}
        tables = {}
        instruments = self.settings.hedging.instruments or usual_instruments(
            gaps, held.market, tuple(basis.over_cash)
        )
        if instruments and any(it.factor for it in gaps):
            found = closing_trades(gaps, instruments, held.market, move)
            tables["closing_trades"], columns["net_after_trades"] = found
        amounts = {name: [each.get(it, 0.0) for it in figures] for name, each in columns.items()}
        return {"net_greeks": pd.DataFrame(figures).assign(**amounts)} | tables
