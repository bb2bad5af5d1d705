"""The flexibility envelope and the action envelopes of a day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from flexeh_gym.checks import number
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint, source_fingerprint
from flexeh_gym.hub import ChpState, Hub, HubState
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.planning.progress import with_progress
from flexeh_gym.tasks.series import Forecast
from flexeh_gym.tasks.settings import EnvelopeSettings

__all__ = ["Envelope", "schedule"]

# The parameter set (8), in the order of the observation.
BANDS = ("renewable", "battery_power", "thermal_power", "chp_power", "chp_heat", "boiler_heat")
# What a day is scheduled from: its forecast and the state at midnight.
Day = tuple[Forecast, HubState]
_MEMORY: dict[str, "Envelope"] = {}
_MEMORY_SIZE = 1024


@dataclass(frozen=True, eq=False)
class Envelope:
    """The solution of problem (7), in MW and MWh.

    Each band has shape (2, periods): the lower trajectory, which goes with little renewable power,
    then the upper. For the thermal store the lower trajectory holds the larger values.

    Attributes:
        renewable: The flexibility envelope, p⁰.
        uncertainty: The uncertainty envelope that it should cover, widened by the load's interval.
        slack: The violation of (7c) in each period.
        heat_slack: Heat load that a trajectory leaves unserved (positive) or surplus (negative).
        objective: The value of (7a), without penalties and tie-break.
        kappa: Mean width over installed renewable capacity, (21).
        rho: Total width over total w^m. The paper's Table III fits this ratio of sums, not (22).
        chp_on: For each period, whether both trajectories have the CHP on.
        plan: On a general hub, each period's `storage` action in a day-ahead plan on the forecast.
            The further devices follow it, and its net flows are part of the envelope's loads.
    """

    renewable: np.ndarray
    battery_power: np.ndarray
    thermal_power: np.ndarray
    chp_power: np.ndarray
    chp_heat: np.ndarray
    boiler_heat: np.ndarray
    battery_level: np.ndarray
    thermal_level: np.ndarray
    uncertainty: np.ndarray
    slack: np.ndarray
    heat_slack: np.ndarray
    objective: float
    alpha: float
    beta: float
    kappa: float
    rho: float
    chp_on: np.ndarray = field(default_factory=lambda: np.ones(0, bool))
    plan: np.ndarray | None = None


@cache
def planning_version() -> str:
    """A hash of the code that plans and replays, and of its solvers' versions."""
    package = Path(__file__).parents[1]
    code = source_fingerprint(
        *(package / part for part in ("hub", "planning", "physics", "physics/general"))
    )
    return fingerprint(code, [version(name) for name in ("clarabel", "highspy", "piqp")])


def _envelope(hub: Hub, inputs: dict[str, np.ndarray], solved: dict[str, np.ndarray]) -> Envelope:
    width = float(np.diff(solved["renewable"], axis=0).mean())
    capacity, high = hub.wind_mw + hub.solar_mw, float(inputs["high"].mean())
    arrays = solved | {"uncertainty": np.stack([inputs["low"], inputs["high"]])}
    for array in arrays.values():
        if array.ndim:
            array.flags.writeable = False
    fields: dict = {name: value if value.ndim else float(value) for name, value in arrays.items()}
    return Envelope(
        **fields, kappa=width / capacity if capacity else 0.0, rho=width / high if high else 0.0
    )


def schedule(
    hub: Hub,
    forecast: Forecast,
    settings: EnvelopeSettings | None = None,
    levels_mwh: tuple[float, ...] | None = None,
    chp: ChpState | None = None,
    *,
    state: HubState | None = None,
    load_mw: float = 0.0,
) -> Envelope:
    """Solve the paper's day-ahead problem (7), from the given battery and thermal levels.

    An uncertain load widens the uncertainty envelope, as in (9) and (10). A CHP that switches is
    first committed on the forecast, hour by hour, from its state `chp`. Levels and state are the
    hub's initial ones by default. A whole `state` overrides both. `load_mw` is the task's highest
    load, which is used to recognise huge ratings that only mean "no limit".
    """
    chosen = settings or EnvelopeSettings()
    given = () if levels_mwh is None or state else levels_mwh
    for (name, store), level in zip(hub.all_stores.items(), given, strict=False):
        label = "thermal store" if name == "thermal" else name
        number(f"The {label}'s level", level, store.floor_mwh, store.ceiling_mwh)
    start = state or hub.state(levels_mwh, chp)
    inputs = {
        "power_load": forecast.power_load,
        "heat_load": forecast.heat_load,
        "low": forecast.renewable_low - (forecast.power_load_high - forecast.power_load),
        "high": forecast.renewable_high + (forecast.power_load - forecast.power_load_low),
        "levels": np.array(start.levels_mwh[:2]),
    }

    fields = Layout(hub, load_mw=load_mw)
    if not fields.out_of_scale:
        # Stored `quantile` actions assume the envelope that is computed from the ratings alone.
        fields = Layout(hub)

    def compute() -> dict[str, np.ndarray]:
        # The solvers take a moment to import, which a warm cache saves.
        from flexeh_gym.planning.day_ahead import solve_day_ahead
        from flexeh_gym.planning.forecast_plan import plan_on_forecast

        given, planned = plan_on_forecast(fields, forecast, start)
        return solve_day_ahead(fields, inputs | given, chosen) | planned

    key = fingerprint(
        planning_version(), as_tuple(hub), fields.load_mw, chosen, inputs, forecast, start
    )
    envelope = _MEMORY.get(key)
    if envelope is None:
        # States reached at midnight hardly ever recur, and would only fill the disk.
        recurs = start.levels_mwh == hub.initial_levels_mwh
        solved = cached_arrays("envelopes", key, compute) if recurs else compute()
        if len(_MEMORY) >= _MEMORY_SIZE:
            _MEMORY.clear()
        envelope = _MEMORY[key] = _envelope(hub, inputs, solved)
    return envelope


def schedule_all(
    fields: Layout, settings: EnvelopeSettings, days: Sequence[Day]
) -> Iterator[Envelope]:
    """`schedule` for each day, with progress on standard error once that takes a while."""
    for forecast, state in with_progress(days, "Scheduling envelopes"):
        yield schedule(fields.hub, forecast, settings, state=state, load_mw=fields.load_mw)
