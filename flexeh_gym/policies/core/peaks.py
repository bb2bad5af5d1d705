"""What it costs to raise a monthly or yearly peak, for a planner that sees only a day ahead."""

from typing import Any

import numpy as np

from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.planning import highs
from flexeh_gym.planning.switching import Switching
from flexeh_gym.policies.core.information import DayAhead, Site, TrainingDays
from flexeh_gym.tasks.series import Conditions

__all__ = ["PeakOutlook"]

# The shares of a charge's price at which each training day is solved, and what each stands for.
_SHARES = 2.0 ** -np.arange(13)
_WIDTHS = -np.diff([1.0, *_SHARES[1:] * 2**0.5, 0.0])
_UNITS = {"month": "M8[M]", "year": "M8[Y]"}


def _peak_curve(search: Switching, day: Conditions, peak: str, price: float) -> list[float]:
    """The peak that a day's best dispatch has at each of `_SHARES` of a price per MW."""
    tree, found = search.tree, []
    solver = highs.new_solver(*search.matrices(day, tree.node.hub.initial_state))
    column, unit = int(tree.places(peak)[-1, 0]), tree.node.unit_mw
    for share in _SHARES:
        solver.changeColCost(column, share * price * unit / tree.dollars)
        found.append(highs.run(solver)[column] * unit)
    return found


def _month(dates: Any) -> np.ndarray:
    return np.asarray(dates, "M8[M]").astype(int) % 12


class PeakOutlook:
    """The level that each peak will come to anyway, judged by the training days.

    A planner that pays a year's charge for today's import burns fuel to avoid a peak that a later
    day will set. One that pays a day's share sets a peak that costs far more. The rule between them
    is that import is free up to a level, and pays the whole charge above it. At that level, what
    one more MW saves on all the days that are left of the billing period equals its price. Those
    days are taken to be like the training days of their months.

    Make one in `prepare`, call `start_day` each midnight, and plan from `raised(obs)`. It changes
    nothing in episodes of one day, for a daily charge, or without training days.
    """

    def __init__(self, site: Site, training: TrainingDays) -> None:
        hub, self._site = site.hub, site
        long = [peak for peak, charge in hub.peaks.items() if charge.per != "day" and site.days > 1]
        self._months = _month(training.dates() if long else [])
        self._curves: dict[str, np.ndarray] = {}
        if len(self._months):
            hours = np.full(site.periods, site.step_hours)
            search = Switching(hub, site.shortage_price, hours, site.unit_price)
            days = [actual for _, actual in training.take()]
            for peak in long:
                price = hub.peaks[peak].price_per_mw
                self._curves[peak] = np.array([_peak_curve(search, d, peak, price) for d in days])

    def _weights(self, dates: np.ndarray) -> np.ndarray:
        """How many of `dates` each training day stands for: those of its month, or the nearest."""
        apart = np.abs((np.arange(12)[:, None] - self._months + 6) % 12 - 6)
        nearest = apart == apart.min(axis=1, keepdims=True)
        return np.bincount(_month(dates), minlength=12) / nearest.sum(axis=1) @ nearest

    def levels_mw(self, day: DayAhead) -> dict[str, float]:
        """For each monthly or yearly peak, the level up to which raising it costs nothing."""
        levels = dict.fromkeys(self._curves, 0.0)
        for peak, curves in self._curves.items() if day.date else ():
            charge, today = self._site.hub.peaks[peak], np.datetime64(day.date, "D")
            end = (today.astype(_UNITS[charge.per]) + 1).astype("M8[D]")
            left = np.arange(today, min(end, today + self._site.days - day.day))
            # On the last day the planner itself sees all that is left.
            if len(left) > 1:
                order = np.argsort(-curves, axis=None, kind="stable")
                saved = np.outer(self._weights(left), _WIDTHS * charge.price_per_mw).ravel()
                rate = getattr(day.forecast, billing_series(peak)[0])[0]
                pays = np.flatnonzero(saved[order].cumsum() >= rate)
                levels[peak] = float(curves.ravel()[order[pays[0]]]) if len(pays) else 0.0
        return levels

    def floor(self, day: DayAhead) -> np.ndarray:
        """An observation with `levels_mw` for its peaks, and minus infinity elsewhere.

        `numpy.maximum(obs, floor)` is then the observation to plan from.
        """
        layout = self._site.layout
        floor = np.full(len(layout.names), -np.inf, np.float32)
        for peak, level in self.levels_mw(day).items():
            floor[layout.index(peak)] = level / layout.scales[layout.index(peak)]
        return floor
