"""Correcting the day-ahead forecast with what has been seen of the day so far."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from flexeh_baselines.horizon import (
    COP,
    HEAT_LOAD,
    POWER_LOAD,
    SOLAR,
    WIND,
    as_table,
    column_kinds,
    column_names,
    column_units,
    of_papers_kind,
    table_width,
)
from flexeh_gym import Site, TrainingDays
from flexeh_gym.hub.heat_pump import COP_RANGE

_FEATURES = 9
_MEMORY_HOURS = 2.0
_SMOOTHING_HOURS = 4.0
# The ridge penalty: the uncorrected forecast counts as this many days of evidence.
_PRIOR_DAYS = 0.3
_LIMITS = {"cop": COP_RANGE, "share": (0.0, 1.0), "intensity": (0.0, np.inf)}


@dataclass(frozen=True, eq=False)
class History:
    """Training days as tables of shape (days, periods, columns).

    `limits` holds the lower and upper limits of the COP column and of those after it. `powers`
    lists the columns that hold a power, such as a load.
    """

    forecasts: np.ndarray
    actuals: np.ndarray
    limits: Any = COP_RANGE
    powers: tuple[int, ...] = (POWER_LOAD, HEAT_LOAD)

    @classmethod
    def of(cls, site: Site, training: TrainingDays, limit: int = 400) -> "History":
        days = [[as_table(site, part) for part in day] for day in training.take(limit)]
        tables = np.reshape(days, (len(days), 2, site.periods, table_width(site)))
        # Sessions have no forecast error to learn. `SessionOutlook` fills their columns.
        tables[..., np.isin(column_names(site), list(site.hub.session_series))] = 0.0
        kinds = column_kinds(site)
        limits = [_LIMITS.get(kind, (-np.inf, np.inf)) for kind in kinds[COP:]]
        powers = tuple(np.flatnonzero(kinds == "power").tolist())
        return cls(tables[:, 0], tables[:, 1], tuple(np.reshape(limits, (-1, 2)).T), powers)

    def __len__(self) -> int:
        return len(self.actuals)

    def __getitem__(self, days: slice) -> "History":
        return replace(self, forecasts=self.forecasts[days], actuals=self.actuals[days])

    def forecast_days(self) -> "History":
        """The history without its first day, if that day has no forecast for lack of past data."""
        blank = np.asarray(~self.forecasts.any(axis=1) & self.actuals.any(axis=1))
        first = int(len(self) > 1 and (blank[0] & ~blank[1:].any(axis=0)).any())
        return self[first:]

    @cached_property
    def repeats(self) -> bool:
        """Whether every day has the same forecast, as on a sampled task."""
        return len(self) > 1 and bool((self.forecasts == self.forecasts[0]).all())

    @cached_property
    def _peaks(self) -> np.ndarray:
        return self.actuals.max(axis=(0, 1), initial=0.0)

    @cached_property
    def _lows(self) -> np.ndarray:
        return self.actuals.min(axis=(0, 1), initial=0.0)

    def plausible(self, table: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Clip `table`: renewables to the range seen so far, and other series to their limits.

        No power goes further below 0 than it has been seen to. A negative load would have to be
        dumped, and a planner would keep its stores empty to avoid that.
        """
        known, powers = known.reshape(-1, known.shape[-1]), list(self.powers)
        least = np.minimum(self._lows, known.min(axis=0, initial=0))
        most = np.maximum(self._peaks, known.max(axis=0, initial=0))
        clipped = table.copy()
        clipped[..., : SOLAR + 1] = np.clip(table[..., : SOLAR + 1], 0, most[: SOLAR + 1])
        clipped[..., COP:] = np.clip(table[..., COP:], *self.limits)
        clipped[..., powers] = np.maximum(clipped[..., powers], least[powers])
        return clipped


class Corrector:
    """A ridge regression of the forecast's error, for each series and lead time.

    Its features let an error be a bias, or persist as an amount, as a share or as a trend. Except
    on a hub of the paper's kind, they also include the errors clipped to their typical size, so
    that a spike can fade sooner.
    """

    _usual: np.ndarray | None = None
    _unsure: Any = slice(None)

    def __init__(self, site: Site, history: History) -> None:
        self.history, self._hours, self._units = history, site.step_hours, column_units(site)
        # Keeps a share finite where the forecast is near zero.
        width = table_width(site)
        floors = {"power": 0.02 * site.fields.unit_mw, "price": 0.1 * site.unit_price}
        self._floor = np.array([floors.get(kind, 0.1) for kind in column_kinds(site)])
        leads = site.periods - 1
        errors = history.actuals - history.forecasts
        if not of_papers_kind(site) and len(history):
            # Many of such a hub's series are known or absent, and need no regression.
            self._unsure = np.union1d([WIND, SOLAR], np.flatnonzero(errors.any(axis=(0, 1))))
            errors, width = errors[..., self._unsure], len(self._unsure)
            self._units, self._floor = self._units[self._unsure], self._floor[self._unsure]
            self._usual = 2 * np.abs(errors).mean(axis=(0, 1))
        count = _FEATURES if self._usual is None else _FEATURES + 3
        gram, moment = np.zeros((leads, width, count, count)), np.zeros((leads, width, count, 1))
        for t in range(leads if len(history) else 0):
            x = self._features(history.forecasts, history.actuals[:, : t + 1])
            x = np.ascontiguousarray(x.transpose(1, 2, 3, 0))
            gram[: leads - t] += x @ x.swapaxes(-1, -2)
            moment[: leads - t] += x @ errors[:, t + 1 :].transpose(1, 2, 0)[..., None]
        # Pool the data of neighbouring lead times, because long ones have few samples.
        lead = np.arange(1, leads + 1)
        near = (np.abs(lead[:, None] - lead) <= 0.15 * lead[:, None]).astype(float)
        gram, moment = np.tensordot(near, gram, 1), np.tensordot(near, moment, 1)
        size = np.diagonal(gram, axis1=-2, axis2=-1)
        least = 1e-9 * self._units[:, None] ** 2
        ridge = (size * _PRIOR_DAYS / max(len(history), 1) + least)[..., None] * np.eye(count)
        self._weights = np.linalg.solve(gram + ridge, moment)[..., 0]

    def _features(self, forecast: np.ndarray, seen: np.ndarray) -> np.ndarray:
        forecast, seen = forecast[..., self._unsure], seen[..., self._unsure]
        t = seen.shape[-2] - 1
        errors, before = seen - forecast[..., : t + 1, :], max(t - 1, 0)
        fading = np.exp((np.arange(t + 1) - t) * self._hours / _MEMORY_HOURS)
        error, expected = errors[..., t, :], forecast[..., t, :]
        present = [
            np.ones_like(error) * self._units,
            expected,
            expected - forecast[..., before, :],
            error,
            error - errors[..., before, :],
            fading / fading.sum() @ errors,
        ]
        if self._usual is not None:
            cut = np.clip(errors, -self._usual, self._usual)
            present += [cut[..., t, :], *(w / w.sum() @ cut for w in (fading, fading**3))]
        window = 1 + 2 * round(_SMOOTHING_HOURS / self._hours / 2)
        smooth = uniform_filter1d(forecast, window, axis=-2, mode="nearest")[..., t + 1 :, :]
        ahead = forecast[..., t + 1 :, :]
        # A daytime error must not carry over into solar output at night.
        gate = np.ones_like(ahead)
        gate[..., SOLAR] = ahead[..., SOLAR] / (ahead[..., SOLAR] + self._floor[SOLAR])
        share = np.clip(error / (np.abs(expected) + self._floor), -2, 2)[..., None, :]
        carried = [gate * value[..., None, :] for value in present]
        return np.stack([ahead, gate * smooth, ahead * share, *carried], axis=-1)

    def predict(self, forecast: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The expected rest of the day, after the periods that were `seen`."""
        ahead = forecast[..., seen.shape[-2] :, :]
        error = np.zeros_like(ahead)
        error[..., self._unsure] = np.einsum(
            "...tsf,tsf->...ts", self._features(forecast, seen), self._weights[: ahead.shape[-2]]
        )
        return self.history.plausible(ahead + error, np.concatenate([forecast, seen], axis=-2))
