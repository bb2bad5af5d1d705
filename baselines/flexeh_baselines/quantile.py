"""The paper's two policies, which dispatch inside the day's envelopes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flexeh_baselines.horizon import DAY_AHEAD_REMARK, of_papers_kind
from flexeh_baselines.myopic import (
    Fields,
    cheapest,
    final_worths,
    store_range,
    with_rates,
    with_shortage_covered,
)
from flexeh_gym import BatchPolicy, DayAhead, Hub, Site, Task, TrainingDays
from flexeh_gym.planning.envelope import BANDS

__all__ = ["PartialQuantile", "Quantile"]

# At this multiple of `base_price`, wear and final prices outweigh all else in the envelope.
_DECISIVE = 100


def _quantile(value: np.ndarray, now: Fields, band: str) -> np.ndarray:
    """The paper's equation (13). If the band has no width, any quantile gives the same action."""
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


def _repriced(hub: Hub) -> Hub | None:
    """A copy of `hub` with rescaled prices, if its envelope depends on the currency, else None.

    The envelope weighs wear and final prices against the fuel price, or against a fixed price if
    there is no fuel. In that case they are scaled up together until their size makes no difference.
    """
    prices = [price for s in hub.stores for price in (s.wear_per_mwh, s.final_price) if price]
    factor = _DECISIVE * hub.base_price / min(prices, default=np.inf)
    if hub.fuel_price or hub.switches or hub.general or factor <= 1:
        return None
    battery, thermal = (
        replace(s, wear_per_mwh=factor * s.wear_per_mwh, final_price=factor * s.final_price)
        for s in hub.stores
    )
    return replace(hub, battery=battery, thermal=thermal)


class _EnvelopePolicy(BatchPolicy):
    observe_outages = replans = True
    _own: np.ndarray | None = None

    def prepare(self, site: Site, training: TrainingDays) -> None:
        super().prepare(site, training)
        self.remarks = (DAY_AHEAD_REMARK,) if site.hub.switches else ()
        if self.action_mode == "quantile" and _repriced(site.hub):
            self.remarks += ("In quantile mode, its envelope on this hub depends on the currency.",)
        if site.hub.general:
            self.remarks += ("Its further devices follow a day-ahead plan on the forecast.",)
        if site.hub.demands:
            self.remarks += ("Its flexible loads and buildings run as under idle.",)

    def _planned(self, now: Fields) -> np.ndarray:
        """The action's entries after the first two, for each row, from its day-ahead plan."""
        if not self.site.hub.general:
            scheduled = np.where(now.get("chp_scheduled", now["time"]) > 0.5, 1.0, -1.0)
            return scheduled[:, None][:, : self.site.hub.switches]
        plans = np.array([day.envelope.plan for day in self.days])
        planned = plans[np.arange(len(plans)), now["period"]]
        return self.site.fields.with_usual_demand(planned, now, self.site.step_hours)[:, 2:]

    def _storage_actions(self, now: Fields, battery: np.ndarray, thermal: np.ndarray) -> np.ndarray:
        """`storage` actions with these two powers. The other devices follow the day-ahead plan."""
        first = self.site.storage_action(battery, thermal)[:, :2]
        actions = np.column_stack([first, self._planned(now)]).astype(np.float32)
        if not of_papers_kind(self.site):
            return with_shortage_covered(self.days, now, actions)
        return actions

    def start_days(self, days: Sequence[DayAhead]) -> None:
        super().start_days(days)
        self._own = None
        if self.action_mode != "quantile" and (hub := _repriced(self.site.hub)):
            found = [replace(day, site=replace(day.site, hub=hub)).envelope for day in days]
            self._own = np.array([[getattr(one, band) for band in BANDS] for one in found])

    def _read(self, obs: np.ndarray) -> Fields:
        """The observation's fields, with the policy's own envelope where it has one."""
        now = self.site.read(obs)
        if self._own is not None:
            bands = self._own[np.arange(len(obs)), :, :, now["period"]].transpose(1, 2, 0)
            for band, (lower, upper) in zip(BANDS, bands, strict=True):
                now[f"{band}_lower"], now[f"{band}_upper"] = lower, upper
        return now


class Quantile(_EnvelopePolicy):
    """The paper's Algorithm 1: all devices take the quantile of renewable output in its envelope.

    Heat that this leaves uncovered falls to the boiler and the heat pump. On a general hub only
    the battery and the thermal store take that quantile, and the generators run at least cost.
    """

    name = "quantile"
    action_mode = "full"

    def _choose_rules(self, task: Task, asked: str | None) -> None:
        self.action_mode = type(self).action_mode
        if task.fields.general or task.late_series:
            self.action_mode = asked or "storage"

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        now = self._read(obs)
        # Equation (10): load above its forecast counts as missing renewable power.
        supply = now["renewable"] - (now["power_load"] - now["power_load_forecast"])
        share = _quantile(supply, now, "renewable")
        if self.action_mode == "quantile":
            return np.column_stack([*[2 * share - 1] * 2, self._planned(now)]).astype(np.float32)
        bands = ("battery_power", "thermal_power", "chp_power", "chp_heat", "boiler_heat")
        mw = [(1 - share) * now[f"{band}_lower"] + share * now[f"{band}_upper"] for band in bands]
        if self.action_mode == "storage":
            return self._storage_actions(now, mw[0], mw[1])
        if not of_papers_kind(self.site):
            points = self.site.fields.set_points(self._storage_actions(now, mw[0], mw[1]))
            mw[:2] = points["battery"], points["thermal"]
        # Add a little heat, so that float32 rounding leaves none unserved. Surplus is cut back.
        hub = self.site.hub
        hair, on = 1e-6 * self.site.fields.unit_mw, now.get("chp_scheduled", 1.0) > 0.5
        boiler, pump = _balance_heat(hub, now, now["heat_load"] + mw[1] - mw[3], mw[4])
        return self.site.full_action(
            mw[0], mw[1], mw[2], mw[3] + hair, boiler + hair, pump + hair, on
        )


class PartialQuantile(_EnvelopePolicy):
    """The paper's Algorithm 2: the cheapest dispatch (12) with both stores in their envelopes."""

    name = "partial-quantile"
    action_mode = "quantile"

    def _choose_rules(self, task: Task, asked: str | None) -> None:
        # `quantile` actions cannot leave the observed envelope.
        leaves = task.fields.general or not task.hub.chp.power_range_mw[1] or _repriced(task.hub)
        self.action_mode = "storage" if leaves and asked != "quantile" else "quantile"

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        now, bands = self._read(obs), ("battery_power", "thermal_power")
        ranges = [np.sort([now[f"{b}_lower"], now[f"{b}_upper"]], axis=0) for b in bands]
        site, planned = self.site, self._planned(now)
        points = site.fields.set_points(np.pad(planned, ((0, 0), (2, 0))))
        for name in dict(site.hub.stores):
            limits = store_range(site, name, now)
            ranges.append(np.array([np.clip(points[name], *limits)] * 2))
        worths = final_worths(site, getattr(self, "days", ()), now, ranges)
        rated = with_rates(now, self.days) if site.hub.peaks else now
        flows = cheapest(site, rated, ranges, points, worths)
        if self.action_mode == "storage":
            return self._storage_actions(now, *(flows[band] for band in bands))
        first = [2 * _quantile(flows[band], now, band) - 1 for band in bands]
        return np.column_stack([*first, planned]).astype(np.float32)
