"""What it costs to raise a monthly or yearly peak, for a planner that sees only a day ahead."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from flexeh_gym.envs.observation import ObservationLayout
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.hub.validation import LIMITS
from flexeh_gym.planning import highs
from flexeh_gym.planning.envelope import planning_version
from flexeh_gym.planning.node import node_of
from flexeh_gym.planning.problem import Problem
from flexeh_gym.policies.core.information import DayAhead, Site, TrainingDays
from flexeh_gym.tasks.calendar import ONE_DAY, billing_period, days_after
from flexeh_gym.tasks.seasons import days_apart, unlikeness
from flexeh_gym.tasks.series import Conditions

__all__ = ["PeakOutlook", "PeakValues"]

# The shares of a charge's price at which each training day is solved, and the width of the interval
# of shares that each one represents.
_SHARES = 2.0 ** -np.arange(13)
_WIDTHS = -np.diff([1.0, *_SHARES[1:] * 2**0.5, 0.0])
# A plan keeps margins for the forecast errors that are exceeded with these probabilities.
_RISKS = (0.1, 0.01)
# Those errors come from the training days within this many days of the date.
_MARGIN_DAYS = 45
# The number of samples of the billing period's remaining days, the initial weight of a training
# day's similarity to today, and the days over which that weight decays.
_SAMPLES, _LIKENESS, _PERSISTENCE_DAYS = 101, 8.0, 7.0


@dataclass(frozen=True)
class PeakValues:
    """What raising each monthly or yearly peak costs on one day.

    Attributes:
        levels_mw: For each peak, the import up to which raising it is free. Above that, the charge
            is due.
        margins_mw: For each peak, pairs of a probability and the MW by which the load exceeds its
            forecast with that probability.
        later_mw: For each peak whose next billing period begins within the day, as it does in
            summer time, the hour at which it begins and the level from then on.
    """

    levels_mw: dict[str, float] = field(default_factory=dict)
    margins_mw: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    layout: ObservationLayout | None = None
    later_mw: dict[str, tuple[float, float]] | None = None

    def raised(self, obs: np.ndarray) -> np.ndarray:
        """The observation to plan from: `obs` with each peak raised to at least its level."""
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

        Each margin becomes an extra demand charge. After the first period, import that comes within
        the margin of the peak pays the price times the margin's probability. The action's entries
        stay the same.
        """
        if not self.margins_mw:
            return hub, conditions, state
        counts = tuple(len(self.margins_mw.get(peak, ())) for peak in hub.peaks)
        wider, series = _with_margins(hub, counts), dict(vars(conditions))
        so_far = dict(zip(hub.peaks, state.peaks_mw, strict=True))
        later = np.arange(len(conditions)) > 0
        margins = ((peak, *pair) for peak in hub.peaks for pair in self.margins_mw.get(peak, ()))
        added = [peak for peak in wider.peaks if peak not in so_far]
        for new, (peak, chance, margin) in zip(added, margins, strict=True):
            rate, counted, resets = (series[key] for key in billing_series(peak))
            series |= zip(
                billing_series(new), (chance * rate, counted * later, resets), strict=True
            )
            so_far[new] = max(max(so_far[peak], hub.peaks[peak].free_mw) - margin, 0.0)
        peaks = tuple(so_far[peak] for peak in wider.peaks)
        return wider, Conditions.of(series), replace(state, peaks_mw=peaks)


@lru_cache(maxsize=16)
def _with_margins(hub: Hub, counts: tuple[int, ...]) -> Hub:
    """`hub` with `counts` extra copies of each demand charge, none of which has a free part."""
    links, copies = dict(hub.all_connections), dict(zip(hub.peaks, counts, strict=True))
    for name, link in links.items():
        own = link.peaks(name)
        more = [replace(own[peak], free_mw=0.0) for peak in own for _ in range(copies[peak])]
        links[name] = replace(link, demand_charges=(*own.values(), *more))
    return replace(hub, grid=links.pop("grid"), connections=links)


def _peak_curve(problem: Problem, day: Conditions, peak: str, price: float) -> list[float]:
    """The peak that a day's best dispatch has at each of `_SHARES` of a price per MW."""
    tree, found = problem.tree, []
    # The day represents any day of its month, so no billing period may end within it.
    day = Conditions.of(vars(day) | {billing_series(peak)[2]: np.zeros(len(day))})
    solver = highs.new_solver(*problem.matrices(day, tree.node.hub.initial_state))
    column, unit = int(tree.places(peak)[-1, 0]), tree.node.unit_mw

    def sweep() -> None:
        for share in _SHARES:
            solver.changeColCost(column, share * price * unit / tree.dollars)
            found.append(highs.run(solver)[column] * unit)

    highs.in_own_thread(sweep)
    return found


def _peak_curves(site: Site, days: list[Conditions], peak: str) -> np.ndarray:
    """The `_peak_curve` of each day, which every policy on this site shares through the cache."""

    def solve() -> dict[str, np.ndarray]:
        problem = Problem(node_of(site), np.full(site.periods, site.step_hours))
        price = site.hub.peaks[peak].price_per_mw
        return {"peaks": np.array([_peak_curve(problem, day, peak, price) for day in days])}

    units = site.shortage_price, site.unit_price, site.load_mw
    key = fingerprint(planning_version(), as_tuple(site.hub), units, peak, _SHARES, days)
    return cached_arrays("peaks", key, solve)["peaks"]


def _net_load(day: Conditions, connection: str) -> np.ndarray:
    if connection == "grid":
        return day.power_load - day.renewable
    return getattr(day, f"{connection}_load", np.zeros(len(day)))


def _outlook(forecast: Conditions) -> np.ndarray:
    """A day's mean renewable output and mean loads."""
    loads = [x.mean() for name, x in vars(forecast[:]).items() if name.endswith("_load")]
    return np.array([forecast.renewable.mean(), *loads])


class PeakOutlook:
    """Estimates from training days the level that each monthly or yearly peak will reach anyway.

    A planner that counts a year's whole charge against today's import burns fuel to avoid a peak
    that a later day will set anyway. One that counts only a day's share sets a peak that costs far
    more. The compromise is to treat import as free up to a level, and to count the whole charge
    above it. At that level, the saving from one more MW over the remaining days of the billing
    period equals its price. The remaining days are sampled from the training days many times, and
    the median level is taken.

    Create one in `prepare`, and plan each day with its `values`. They have no effect in one-day
    episodes, for a daily charge, or without training days.
    """

    def __init__(self, site: Site, training: TrainingDays) -> None:
        hub, self._site = site.hub, site
        long = {
            peak: name
            for name, link in hub.charged.items()
            for peak, charge in link.peaks(name).items()
            if charge.per != "day" and charge.price_per_mw and site.days > 1
        }
        self._dates = np.array(training.dates() if long else [], "M8[D]")
        self._curves: dict[str, np.ndarray] = {}
        self._misses: dict[str, np.ndarray] = {}
        if not len(self._dates):
            return
        days = training.take()
        self._outlooks = np.array([_outlook(forecast) for forecast, _ in days])
        for peak, name in long.items():
            self._curves[peak] = _peak_curves(site, [actual for _, actual in days], peak)
            misses = np.array([_net_load(x, name) - _net_load(ahead, name) for ahead, x in days])
            # The first day has no earlier one to be forecast from.
            misses[0] *= _net_load(days[0][0], name).any()
            charges = len(hub.peaks) + len(_RISKS) * (len(self._misses) + 1)
            if misses.any() and charges <= LIMITS["demand charges"]:
                self._misses[peak] = misses

    def _sampled_days(self, left: np.ndarray, day: DayAhead) -> np.ndarray:
        """Sample training days to stand for the days `left`. Returns how often each was drawn.

        Days are drawn from the same season and the same kind of day (workday or weekend). The first
        few also favour days whose forecast was like today's, since weather persists.
        """
        differences = self._outlooks - _outlook(day.forecast)
        unlike = (differences**2).sum(axis=1) / (self._outlooks.var(axis=0).sum() or 1.0)
        fading = np.exp(-np.arange(len(left)) / _PERSISTENCE_DAYS)
        distance = unlikeness(left, self._dates) + _LIKENESS * np.outer(fading, unlike)
        weights = np.exp(-0.5 * (distance - distance.min(axis=1, keepdims=True))).cumsum(axis=1)
        # Fixed draws keep the policy deterministic.
        draws = np.random.default_rng(0).random((len(left), _SAMPLES)) * weights[:, -1:]
        counts = np.zeros((_SAMPLES, len(self._dates)))
        for own, drawn in zip(weights, draws, strict=True):
            counts[np.arange(_SAMPLES), np.searchsorted(own, drawn)] += 1
        return counts

    def _level(self, peak: str, day: DayAhead, period: int = 0) -> float:
        """The level for the billing period at the day's start, or for one starting at `period`."""
        charge, curves = self._site.hub.peaks[peak], self._curves[peak]
        first = days_after(day.date, 1 if period else 0)
        end = min(
            billing_period(first, charge.per)[1], days_after(day.date, self._site.days - day.day)
        )
        left = days_after(first, np.arange((end - first) // ONE_DAY))
        # On the last day, the planner's own horizon covers the rest of the billing period.
        if len(left) < 2:
            return 0.0
        order = np.argsort(-curves, axis=None, kind="stable")
        days, shares = np.unravel_index(order, curves.shape)
        worth = _WIDTHS[shares] * charge.price_per_mw
        saved = (self._sampled_days(left, day)[:, days] * worth).cumsum(axis=1)
        pays = saved >= getattr(day.forecast, billing_series(peak)[0])[period]
        levels = np.where(pays[:, -1], curves.ravel()[order][pays.argmax(axis=1)], 0.0)
        return float(np.median(levels))

    def values(self, day: DayAhead) -> PeakValues:
        """The levels and the margins of a day."""
        if not (self._curves and day.date):
            return PeakValues()
        apart = days_apart(np.array([day.date], "M8[D]"), self._dates)[0]
        season = apart <= apart.min() + _MARGIN_DAYS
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
