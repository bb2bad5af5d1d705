"""The paper's two policies, which dispatch inside the day's envelopes."""

import numpy as np

from flexeh_baselines.horizon import DAY_AHEAD_REMARK
from flexeh_baselines.myopic import Fields, cheapest
from flexeh_gym import BatchPolicy, Hub, Site, TrainingDays

__all__ = ["PartialQuantile", "Quantile"]


def _quantile(value: np.ndarray, now: Fields, band: str) -> np.ndarray:
    """Equation (13). Where the band has no width, any quantile gives the same action."""
    lower = now[f"{band}_lower"]
    width = now[f"{band}_upper"] - lower
    return np.clip((value - lower) / np.where(width == 0, 1.0, width), 0, 1)


def _balance_heat(hub: Hub, now: Fields, needed: np.ndarray, boiler: np.ndarray) -> tuple:
    """The boiler's heat and the heat pump's power that cover what is `needed`, cheapest first."""
    if not hub.heat_pump.power_mw:
        return np.maximum(boiler, needed), 0.0
    pump_first = now["price"] + hub.grid.import_fee < now["cop"] * hub.boiler.cost_per_mwh
    left = needed - np.where(pump_first, hub.boiler.min_mw, hub.boiler.max_mw)
    pump = np.clip(left / now["cop"], 0, hub.heat_pump.power_mw)
    return needed - now["cop"] * pump, pump


class _EnvelopePolicy(BatchPolicy):
    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        self.remarks = (DAY_AHEAD_REMARK,) * site.hub.switches


class Quantile(_EnvelopePolicy):
    """Algorithm 1: every device takes the quantile that renewable output has in its envelope.

    Heat that this leaves uncovered falls to the boiler and the heat pump.
    """

    name = "quantile"
    action_mode = "full"

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        now = self.site.read(obs)
        # Equation (10): load above its forecast counts as missing renewable power.
        supply = now["renewable"] - (now["power_load"] - now["power_load_forecast"])
        share = _quantile(supply, now, "renewable")
        bands = ("battery_power", "thermal_power", "chp_power", "chp_heat", "boiler_heat")
        mw = [(1 - share) * now[f"{band}_lower"] + share * now[f"{band}_upper"] for band in bands]
        # A hair more heat, so that float32 rounding leaves none unserved. Surplus is cut back.
        hub = self.site.hub
        hair, on = 1e-6 * hub.unit_power_mw, now.get("chp_scheduled", 1.0) > 0.5
        boiler, pump = _balance_heat(hub, now, now["heat_load"] + mw[1] - mw[3], mw[4])
        return self.site.full_action(
            mw[0], mw[1], mw[2], mw[3] + hair, boiler + hair, pump + hair, on
        )


class PartialQuantile(_EnvelopePolicy):
    """Algorithm 2: the cheapest dispatch (12) that keeps both stores inside their envelopes."""

    name = "partial-quantile"
    action_mode = "quantile"

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        now, bands = self.site.read(obs), ("battery_power", "thermal_power")
        ranges = [np.sort([now[f"{b}_lower"], now[f"{b}_upper"]], axis=0) for b in bands]
        on = now.get("chp_scheduled", 1.0) > 0.5
        flows = cheapest(self.site, now, ranges, on)
        return self.site.action(*(2 * _quantile(flows[b], now, b) - 1 for b in bands), chp_on=on)
