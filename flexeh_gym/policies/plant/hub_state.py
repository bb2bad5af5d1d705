"""A plant's levels, switches, inputs and peaks: as measured, or as the last step left them."""

import math
from collections.abc import Mapping
from typing import Any

from flexeh_gym.checks import flag, number
from flexeh_gym.errors import InputError
from flexeh_gym.hub import Commitment
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.quantities import Field
from flexeh_gym.hub.state import hold_left
from flexeh_gym.policies.plant.measurements import Remarks, clipped_reading


def state_names(layout: Layout) -> list[str]:
    """The measurements of the hub's state. For a hold, a plant gives the hours since the switch."""
    names = []
    for field in layout.states:
        if field.role == "on":
            names += [field.name, f"{field.owner}_hours"]
        elif field.role != "hold":
            names.append(field.name)
    return names


def _needed(name: str, known: Mapping[str, Any]) -> Any:
    if name not in known:
        raise InputError(f"The measurement of {name} is missing, and no step led up to it.")
    return known[name]


def _switch(
    name: str,
    switch: Commitment,
    hours: float,
    given: Mapping[str, Any],
    expected: Mapping[str, float],
) -> dict[str, float]:
    """Whether a unit ran in the previous period, and for how many hours it may not switch."""
    on = _needed(f"{name}_on", {**expected, **given})
    on = flag(f"The measured {name}_on", bool(on) if on in (0, 1) else on)
    # A unit that did not follow its set point has just tripped, or been started by hand.
    hold = hold_left(switch, on, 0.0, hours)
    if (so_far := given.get(f"{name}_hours")) is not None:
        so_far = so_far if so_far == math.inf else number(f"The measured {name}_hours", so_far, 0)
        hold = hold_left(switch, on, so_far, hours)
    elif f"{name}_hold" in expected:
        if on == expected[f"{name}_on"]:
            hold = expected[f"{name}_hold"]
    elif hold:
        raise InputError(
            f"The measurement of {name}_hours is missing: how long it has been "
            f"{'on' if on else 'off'}."
        )
    return {f"{name}_on": float(on), f"{name}_hold": hold}


def _level(field: Field, known: Mapping[str, Any], remarks: Remarks) -> float:
    """A measured level. It may lie under its store's floor, which the model does not allow."""
    name, size = field.name, field.scale
    reading = _needed(name, known) if size else known.get(name, 0.0)
    ends = min(field.low, 0.0), field.high
    level = clipped_reading(f"{name}, in {field.unit},", reading, ends, size, remarks)
    if level < field.low - 1e-9 * size:
        remarks.notes.append(
            f"{name} is {level:g} MWh, under its floor of {field.low:g}, so the store is not "
            "discharged."
        )
    return level


def measured_state(
    layout: Layout,
    hours: float,
    given: Mapping[str, Any],
    expected: Mapping[str, float],
    remarks: Remarks,
) -> dict[str, float]:
    """The state under the layout's names, with only those peaks that are `given`."""
    hub, state, known = layout.hub, {}, {**expected, **given}
    for field in layout.states:
        name, owner = field.name, field.owner
        if field.role == "level":
            state[name] = _level(field, known, remarks)
        elif field.role == "on":
            state |= _switch(owner, hub.commitments[owner], hours, given, expected)
        elif field.role == "input":
            drawn = _needed(name, known) if state.get(f"{owner}_on", True) else 0.0
            ends = field.low, field.high
            state[name] = clipped_reading(f"{name}, in MW,", drawn, ends, field.scale, remarks)
        elif field.role == "peak" and name in given:
            limit = hub.all_connections[owner].import_mw
            ends, size = (0.0, 2 * limit), min(limit, hub.unit_power_mw)
            state[name] = clipped_reading(f"{name}, in MW,", given[name], ends, size, remarks)
    return state


def under_floors(layout: Layout, state: Mapping[str, float]) -> dict[str, float]:
    """For each level in `state` that lies under its store's floor, by how many MWh."""
    lacking = {level.name: level.low - state[level.name] for level in layout.levels}
    return {name: mwh for name, mwh in lacking.items() if mwh > 0}
