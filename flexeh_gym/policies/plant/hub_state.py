"""A plant's levels, switches, inputs and peaks: as measured, or as the last step left them."""

import math
from collections.abc import Mapping
from typing import Any

from flexeh_gym.checks import flag, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.policies.plant.measurements import Remarks, clipped_reading


def state_names(hub: Hub) -> tuple[str, ...]:
    """The measurements that describe the hub's state."""
    return (
        *(f"{name}_level" for name in hub.all_stores),
        *(f"{name}_{part}" for name in hub.commitments for part in ("on", "hours")),
        *(f"{name}_input" for name in hub.ramped),
        *hub.peaks,
    )


def _needed(name: str, known: Mapping[str, Any]) -> Any:
    if name not in known:
        raise InputError(f"The measurement of {name} is missing, and no step led up to it.")
    return known[name]


def _switch(
    hub: Hub, name: str, hours: float, given: Mapping[str, Any], expected: Mapping[str, float]
) -> dict[str, float]:
    """Whether a unit ran in the period before, and the hours that it must stay so."""
    on = _needed(f"{name}_on", {**expected, **given})
    on = flag(f"The measured {name}_on", bool(on) if on in (0, 1) else on)
    periods = hub.commitments[name].hold_periods(on, hours)
    if (so_far := given.get(f"{name}_hours")) is not None:
        so_far = so_far if so_far == math.inf else number(f"The measured {name}_hours", so_far, 0)
        hold = math.ceil(max(periods - max(so_far / hours, 1.0), 0.0) - 1e-9)
    elif f"{name}_hold" in expected:
        # A unit that did not follow its set point has just tripped, or been started by hand.
        followed = on == expected[f"{name}_on"]
        hold = round(expected[f"{name}_hold"] / hours) if followed else periods - 1
    elif periods > 1:
        raise InputError(
            f"The measurement of {name}_hours is missing: how long it has been "
            f"{'on' if on else 'off'}."
        )
    else:
        hold = 0
    return {f"{name}_on": float(on), f"{name}_hold": hold * hours}


def measured_state(
    hub: Hub,
    hours: float,
    given: Mapping[str, Any],
    expected: Mapping[str, float],
    remarks: Remarks,
) -> dict[str, float]:
    """The state under the field table's names, with only those peaks that are `given`.

    A level may lie under its store's floor, which the model of the hub does not allow.
    """
    state, known = {}, {**expected, **given}
    for name, store in hub.all_stores.items():
        key, full = f"{name}_level", store.capacity_mwh
        level = _needed(key, known) if full else known.get(key, 0.0)
        state[key] = clipped_reading(f"{key}, in MWh,", level, (0, full), full, remarks)
        if state[key] < store.floor_mwh - 1e-9 * full:
            remarks.notes.append(
                f"{key} is {state[key]:g} MWh, under its floor of {store.floor_mwh:g}, so the "
                "store is not discharged."
            )
    for name in hub.commitments:
        state |= _switch(hub, name, hours, given, expected)
    for name, unit in hub.ramped.items():
        key, most = f"{name}_input", unit.max_mw
        drawn = _needed(key, known) if state.get(f"{name}_on", True) else 0.0
        state[key] = clipped_reading(f"{key}, in MW,", drawn, (0, most), most, remarks)
    for name, link in hub.charged.items():
        for peak in (peak for peak in link.peaks(name) if peak in given):
            ends = 0.0, 2 * link.import_mw
            size = min(link.import_mw, hub.unit_power_mw)
            state[peak] = clipped_reading(f"{peak}, in MW,", given[peak], ends, size, remarks)
    return state


def under_floors(hub: Hub, state: Mapping[str, float]) -> dict[str, float]:
    """For each level in `state` that lies under its store's floor, by how many MWh."""
    floors = {f"{name}_level": store.floor_mwh for name, store in hub.all_stores.items()}
    return {key: floor - state[key] for key, floor in floors.items() if state[key] < floor}
