"""Cumulative meters: detecting them, and converting their readings to rates."""

import re

import numpy as np

from flexeh_gym.data.limits import DAY, HOUR, LONGEST_GAP
from flexeh_gym.data.spelling.stamps import wall_text

_COUNTS = re.compile(
    r"cumul|kumul|acumul|z(?:ä|ae)hlerst|meterstand|累[计計積]|積算|누적", re.IGNORECASE
)
_MAY_COUNT = re.compile(
    r"regist|reading|counter|index|lifetime|today|yield|\b[12]\.8\.\d|z(?:ä|ae)hler|compteur|stand\b",
    re.IGNORECASE,
)
_FEWEST_RISES = 12
# A rise this many times the greatest ordinary one is a new meter, or a false reading.
_JUMP = 50
_LOOK_AHEAD = 500


def _climbs(times: np.ndarray, readings: np.ndarray) -> str:
    """Classify a rising series: "long" (over a day without a fall), "daily" (resets) or ""."""
    rises = np.diff(readings)
    falls = np.flatnonzero(rises < 0)
    if (rises > 0).sum() < max(_FEWEST_RISES, 0.05 * len(rises), 4 * len(falls)):
        return ""
    edges = np.r_[0, falls + 1, len(times)]
    spans = times[edges[1:] - 1] - times[edges[:-1]]
    if not len(falls) or spans[spans > DAY].sum() > 0.3 * (times[-1] - times[0]):
        return "long"
    if np.median(readings) > 1000 * np.median(rises[rises > 0]):
        return "long"
    return "daily" if np.median(readings[falls + 1] / readings[falls].clip(1e-300)) < 0.15 else ""


def detect_meter(
    times: np.ndarray, values: np.ndarray, name: str, energy: bool
) -> tuple[str, bool]:
    """Detect a cumulative meter: give the reason or "", and whether it is certain."""
    if _COUNTS.search(name) and energy:
        return "its name says so", True
    known = np.flatnonzero(~np.isnan(values))
    known = known[np.argsort(times[known], kind="stable")]
    # Export is often counted downwards from 0.
    readings = values[known] * (-1 if (values[known] <= 0).all() else 1)
    if len(known) < 2 or not (climbs := _climbs(times[known], readings)):
        return "", False
    rises = np.diff(readings)
    usual = np.median(rises[rises > 0])
    # An even ramp is more likely made-up test data than a meter.
    ramp = np.isclose(rises[rises > 0], usual).mean() > 0.6
    hinted = bool(_COUNTS.search(name) or _MAY_COUNT.search(name))
    if climbs == "daily":
        sign = "its values only rise, until they start again"
        return (sign, hinted or energy) if hinted or not ramp else ("", False)
    far = readings.max() > 1000 * usual and readings[0] > 500 * usual
    return "its values hardly ever fall", energy or hinted or not ramp or bool(far)


def _false_readings(readings: np.ndarray) -> np.ndarray:
    """Flag outliers: readings after which the count resumes where it was."""
    false = np.zeros(len(readings), bool)
    rises = np.diff(readings)
    large = 5 * np.quantile(rises[rises > 0], 0.9) if (rises > 0).any() else 0
    for last in np.flatnonzero(rises < 0):
        if false[last]:
            continue
        if last and not false[last - 1] and readings[last + 1] >= readings[last - 1] > 0:
            false[last] = True
            continue
        back = np.flatnonzero(readings[last + 1 : last + _LOOK_AHEAD] >= readings[last])
        if len(back):
            at = last + 1 + back[0]
            small = -rises[last] < 0.01 * readings[last]
            if small or rises[at - 1] > max(large, -rises[last] / 2):
                false[last + 1 : at] = True
    return false


def _listed(times: np.ndarray) -> str:
    more = f" and {len(times) - 3:,} more" if len(times) > 3 else ""
    return ", ".join(map(wall_text, times[:3])) + " UTC" + more


def rates(times: np.ndarray, readings: np.ndarray, hold: bool) -> tuple[np.ndarray, list[str]]:
    """Convert readings to the rise per hour, NaN where unknown, with notes on resets.

    Args:
        times: Ascending and distinct, in seconds of UTC.
        readings: NaN where there is none.
        hold: Whether only changes are logged, so that a long silence is no gap.
    """
    known = np.flatnonzero(~np.isnan(readings))
    result = np.full(len(times) - 1, np.nan)
    notes: list[str] = []
    if len(known) < 2:
        return result, notes
    sign = -1 if (readings[known] <= 0).all() else 1
    false = _false_readings(sign * readings[known])
    if false.any():
        notes.append(
            "Readings that leave the meter's count were skipped, at "
            f"{_listed(times[known[false]])}."
        )
    known = known[~false]
    spans = np.diff(times[known])
    rate = sign * np.diff(readings[known]) / spans * HOUR
    rising = np.sort(rate[rate > 0])
    ordinary = rising[-max(4, len(rising) // 100)] if len(rising) >= _FEWEST_RISES else np.inf
    broken = (rate < 0) | (rate > _JUMP * ordinary)
    if broken.any():
        notes.append(
            "The meter was reset, rolled over or was changed, by "
            f"{_listed(times[known[1:][broken]])}. Each such interval counts as a gap."
        )
    # Across a longer gap the energy is known, but not when it flowed.
    silent = (np.diff(known) > 1) | (not hold)
    rate[broken | (silent & (spans > np.median(spans) + LONGEST_GAP) & (rate != 0))] = np.nan
    result[known[0] : known[-1]] = sign * np.repeat(rate, np.diff(known))
    return result, notes
