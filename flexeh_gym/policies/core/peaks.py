"""What it costs to raise a monthly or yearly peak, for a planner that sees only a day ahead."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flexeh_gym.envs.observation import ObservationLayout
from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.validation import LIMITS
from flexeh_gym.planning import highs
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.switching import Switching
from flexeh_gym.policies.core.information import DayAhead, Site, TrainingDays
from flexeh_gym.tasks.calendar import ONE_DAY, billing_period, days_after
from flexeh_gym.tasks.series import Conditions

__all__ = ["PeakOutlook", "PeakValues"]

# The shares of a charge's price at which each training day is solved, and what each stands for.
_SHARES = 2.0 ** -np.arange(13)
_WIDTHS = -np.diff([1.0, *_SHARES[1:] * 2**0.5, 0.0])
# The chances of the misses of the forecast that a plan keeps room for.
_RISKS = (0.1, 0.01)


@dataclass(frozen=True)
class PeakValues:
    """What raising each monthly or yearly peak costs on one day.

    Attributes:
        levels_mw: For each peak, the level up to which that is free. Above it the charge is due.
        margins_mw: For each peak, pairs of a chance and the MW by which the load exceeds its
            forecast with that chance.
        later_mw: For each peak whose next billing period begins within the day, as it does in
            summer time, the hour of that and the level from then on.
    """

    levels_mw: dict[str, float] = field(default_factory=dict)
    margins_mw: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    layout: ObservationLayout | None = None
    later_mw: dict[str, tuple[float, float]] | None = None

    def raised(self, obs: np.ndarray) -> np.ndarray:
        """The observation to plan from: `obs` with no peak under its level."""
        if (layout := self.layout) is None:
            return obs
        obs = np.array(obs)
        for peak, first in self.levels_mw.items():
            k, level = layout.index(peak), np.asarray(first)
            if self.later_mw and peak in self.later_mw:
                hour, later = self.later_mw[peak]
                level = np.where(layout.read(obs)["time"] >= hour - 1e-3, later, first)
            obs[..., k] = np.maximum(obs[..., k], level / layout.scales[k])
        return obs

    def hedged(
        self, hub: Hub, conditions: Conditions, state: HubState
    ) -> tuple[Hub, Conditions, HubState]:
        """Add charges to a planning problem that keep a margin under each peak for forecast errors.

        Each margin becomes a further charge: after the first period, import that comes within the
        margin of the peak pays the margin's chance of the price. The actions stay the same.
        """
        if not self.margins_mw:
            return hub, conditions, state
        links, series, peaks = dict(hub.all_connections), dict(vars(conditions)), []
        so_far, later = (
            dict(zip(hub.peaks, state.peaks_mw, strict=True)),
            np.arange(len(conditions)) > 0,
        )
        for name, link in hub.charged.items():
            own = link.peaks(name)
            added = [(peak, *pair) for peak in own for pair in self.margins_mw.get(peak, ())]
            charges = (*own.values(), *(replace(own[peak], free_mw=0.0) for peak, _, _ in added))
            links[name] = replace(link, demand_charges=charges)
            peaks += [so_far[peak] for peak in own]
            names = list(links[name].peaks(name))[len(own) :]
            for new, (peak, chance, margin) in zip(names, added, strict=True):
                rate, counts, resets = (series[key] for key in billing_series(peak))
                series |= zip(
                    billing_series(new), (chance * rate, counts * later, resets), strict=True
                )
                peaks.append(max(max(so_far[peak], own[peak].free_mw) - margin, 0.0))
        hub = replace(hub, grid=links.pop("grid"), connections=links)
        return hub, Conditions.of(series), replace(state, peaks_mw=tuple(peaks))


def _peak_curve(search: Switching, day: Conditions, peak: str, price: float) -> list[float]:
    """The peak that a day's best dispatch has at each of `_SHARES` of a price per MW."""
    tree, found = search.tree, []
    # The day stands for any of its month, so no billing period ends within it.
    day = Conditions.of(vars(day) | {billing_series(peak)[2]: np.zeros(len(day))})
    solver = highs.new_solver(*search.matrices(day, tree.node.hub.initial_state))
    column, unit = int(tree.places(peak)[-1, 0]), tree.node.unit_mw
    for share in _SHARES:
        solver.changeColCost(column, share * price * unit / tree.dollars)
        found.append(highs.run(solver)[column] * unit)
    return found


def _net_load(day: Conditions, connection: str) -> np.ndarray:
    if connection == "grid":
        return day.power_load - day.renewable
    return getattr(day, f"{connection}_load", np.zeros(len(day)))


def _months(dates: Any) -> np.ndarray:
    return np.asarray(dates, "M8[M]").astype(int) % 12


class PeakOutlook:
    """Estimates from training days the level that each monthly or yearly peak will reach anyway.

    A planner that pays a year's charge for today's import burns fuel to avoid a peak that a later
    day will set. One that pays a day's share sets a peak that costs far more. The rule between them
    is that import is free up to a level, and pays the whole charge above it. At that level, what
    one more MW saves on all the days that are left of the billing period equals its price. Those
    days are taken to be like the training days of their months.

    Make one in `prepare`, and plan each day with its `values`. They change nothing in episodes of
    one day, for a daily charge, or without training days.
    """

    def __init__(self, site: Site, training: TrainingDays) -> None:
        hub, self._site = site.hub, site
        long = {
            peak: name
            for name, link in hub.charged.items()
            for peak, charge in link.peaks(name).items()
            if charge.per != "day" and charge.price_per_mw and site.days > 1
        }
        months = _months(training.dates() if long else [])
        # How many months each training day lies from each month of the year.
        self._apart = np.abs((np.arange(12)[:, None] - months + 6) % 12 - 6)
        self._curves: dict[str, np.ndarray] = {}
        self._misses: dict[str, np.ndarray] = {}
        if not len(months):
            return
        days, hours = training.take(), np.full(site.periods, site.step_hours)
        search = Switching(node_of(site), hours)
        for peak, name in long.items():
            price = hub.peaks[peak].price_per_mw
            self._curves[peak] = np.array([_peak_curve(search, x, peak, price) for _, x in days])
            misses = np.array([_net_load(x, name) - _net_load(said, name) for said, x in days])
            # The first day has no earlier one to be forecast from.
            misses[0] *= _net_load(days[0][0], name).any()
            room = (
                len(hub.peaks) + len(_RISKS) * (len(self._misses) + 1) <= LIMITS["demand charges"]
            )
            if misses.any() and room:
                self._misses[peak] = misses

    def _level(self, peak: str, day: DayAhead, period: int = 0) -> float:
        """The level in the billing period of the day's start, or one that begins at `period`."""
        charge, curves = self._site.hub.peaks[peak], self._curves[peak]
        first = days_after(day.date, 1 if period else 0)
        end = min(
            billing_period(first, charge.per)[1], days_after(day.date, self._site.days - day.day)
        )
        left = days_after(first, np.arange((end - first) // ONE_DAY))
        # On the last day the planner itself sees all that is left.
        if len(left) < 2:
            return 0.0
        nearest = self._apart == self._apart.min(axis=1, keepdims=True)
        weights = np.bincount(_months(left), minlength=12) / nearest.sum(axis=1) @ nearest
        order = np.argsort(-curves, axis=None, kind="stable")
        saved = np.outer(weights, _WIDTHS * charge.price_per_mw).ravel()[order].cumsum()
        pays = np.flatnonzero(saved >= getattr(day.forecast, billing_series(peak)[0])[period])
        return float(curves.ravel()[order[pays[0]]]) if len(pays) else 0.0

    def values(self, day: DayAhead) -> PeakValues:
        """The levels and the margins of a day."""
        if not (self._curves and day.date):
            return PeakValues()
        today = np.datetime64(day.date, "D")
        apart = self._apart[_months(today)]
        season = apart <= max(apart.min(), 1)
        margins = {
            peak: [
                (risk, max(float(np.quantile(misses[season], 1 - risk)), 0.0)) for risk in _RISKS
            ]
            for peak, misses in self._misses.items()
        }
        levels, later = {peak: self._level(peak, day) for peak in self._curves}, {}
        for peak in self._curves:
            if period := int(getattr(day.forecast, billing_series(peak)[2]).argmax()):
                later[peak] = period * self._site.step_hours, self._level(peak, day, period)
        return PeakValues(levels, margins, self._site.layout, later)
