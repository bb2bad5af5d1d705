"""Drawing an episode's outages. The environment and hindsight draw the same ones."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.derating import device_names
from flexeh_gym.physics.compiler import compiled
from flexeh_gym.tasks.noise import scramble

# An outage of one of these scales its own series. Any other device follows `NAME_available`.
RENEWABLES = ("wind", "solar")


@compiled
def outage_draw(seed: Any, stream: Any, step: Any) -> Any:
    """A uniform number from [0, 1) for an episode's seed, a device's stream and a period."""
    counter = scramble(np.uint64(seed)) + (np.uint64(stream) << np.uint64(32)) + np.uint64(step)
    return np.int64(scramble(counter) >> np.uint64(11)) * 2.0**-53


def stream_of(device: str) -> int:
    """The number of a device's random stream, so that other devices do not affect its draws."""
    return zlib.crc32(device.encode())


def down_at_start(hub: Hub, seeds: np.ndarray) -> np.ndarray:
    """Which devices are out in the first period, as episodes by the hub's `outages`."""
    first = np.zeros_like(seeds)
    down = [outage_draw(seeds, stream_of(n), first) < x.down_share for n, x in hub.outages.items()]
    return np.transpose(down)


def with_outages(
    hub: Hub, series: Mapping[str, np.ndarray], seed: int, steps: range, step_hours: float
) -> dict[str, np.ndarray]:
    """An episode's `series` with the outages that `seed` draws in the periods `steps`."""
    series, seeds = dict(series), np.array([seed])
    for (name, outages), down in zip(
        hub.outages.items(), down_at_start(hub, seeds)[0], strict=True
    ):
        fails, repaired = outages.chances(step_hours)
        draws = outage_draw(seeds, stream_of(name), np.arange(steps.stop)).tolist()
        available = series[f"{name}_available"] = series[f"{name}_available"].copy()
        for step in steps:
            if step > steps.start:
                down = draws[step] >= repaired if down else draws[step] < fails
            if down:
                available[step] = 0.0
        if name in RENEWABLES:
            series[name] = series[name] * available
    return series


def check_outages(hub: Hub, series: Mapping[str, np.ndarray], step_hours: float) -> None:
    """Refuse outages of a device that the hub lacks, or that do not suit the period's length."""
    devices = (*device_names(hub), *(name for name in RENEWABLES if series[name].any()))
    for name, outages in hub.outages.items():
        if name not in devices:
            raise InputError(
                f"outages.{name} names no device of this hub. It has {', '.join(devices)}."
            )
        if name == "chp" and not hub.chp.power_range_mw[0] and (0, 0) not in hub.chp.vertices:
            raise InputError(
                "outages.chp needs a CHP that has a least power above 0, or whose region holds the "
                "point [0, 0]."
            )
        try:
            outages.chances(step_hours)
        except InputError as error:
            raise InputError(f"[outages.{name}]: {error}") from None
