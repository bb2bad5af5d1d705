"""Building the index tables that connect a task to the general kernel."""

import numpy as np

from flexeh_gym.envs import general
from flexeh_gym.envs.general import LATENT_SLOTS, Wiring
from flexeh_gym.envs.lanes import STATE
from flexeh_gym.envs.observation import ObservationLayout, further_fields
from flexeh_gym.envs.rules import shaping_worths
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.physics.general.tables import SLOTS, Model, Path
from flexeh_gym.tasks.outages import stream_of
from flexeh_gym.tasks.sampling import FurtherNoise
from flexeh_gym.tasks.task import Task

# The parts of the state that `STATE` holds, and their names there.
IN_STATE = {name: name for name in ("battery_level", "thermal_level", "chp_on")}
IN_STATE["chp_hold"] = "hold"


def state_type(task: Task, model: Model) -> np.dtype:
    """`STATE`, followed by the slots. Those that only copy a field of `STATE` have no name."""
    own = {name: k for name, k in model.slots.items() if name not in (*SLOTS, *IN_STATE)}
    layout = {name: field[:2] for name, field in (STATE.fields or {}).items()}
    layout |= {name: (np.dtype("f8"), STATE.itemsize + 8 * k) for name, k in own.items()}
    last = {"latent": LATENT_SLOTS}
    if task.hub.outages:
        last |= {"outage_seed": 1, "outages": len(task.hub.outages)}
    if task.late_series:
        last["last_errors"] = len(task.late_series)
    offset = STATE.itemsize + 8 * model.size
    for name, count in last.items():
        layout[name] = np.dtype(("f8", count)), offset
        offset += 8 * count
    formats, offsets = zip(*layout.values(), strict=True)
    return np.dtype({"names": list(layout), "formats": formats, "offsets": offsets})


def kernel_views(states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """States of any `state_type` as the kernel takes them: as `STATE`, and as rows of floats."""
    rows = np.ndarray((len(states), states.itemsize // 8), float, states.view(np.uint8))
    return np.ndarray(len(states), STATE, rows, strides=(states.itemsize,)), rows


def marginal_names(task: Task) -> tuple[str, ...]:
    """The fields of `info` for the carriers' marginal costs."""
    return tuple(f"{carrier}_marginal_cost" for carrier in task.hub.carriers)


def further_columns(task: Task) -> dict[str, np.ndarray]:
    """The additional series, and when each demand charge applies, as arrays of rows by periods."""
    counts = {billing_series(peak)[1]: charge.counts for peak, charge in task.billing.items()}
    return {name: task.series[name] for name in task.fields.series} | counts


def _paths(task: Task, model: Model) -> dict[str, Path]:
    """Where the program holds each field of `info`."""
    paths = model.paths | {"cost": ("bill",), "correction": ("correction",), "co2_t": ("co2_t",)}
    paths |= {name: ("slots", model.slots[name]) for name in task.fields.series}
    # `DerivedFields` fills these in.
    paths |= dict.fromkeys(task.fields.discomforts, model.paths["zero"])
    for name, carrier in zip(marginal_names(task), task.hub.carriers, strict=True):
        paths[name] = model.paths[f"marginal_{carrier}"]
    for name, action in ("battery", "battery"), ("thermal", "thermal"), ("chp", "chp_on"):
        if action in task.fields.controls:
            paths[f"{name}_request"] = model.paths[f"set:{action}"]
    return paths


def billing_tables(task: Task) -> dict[str, np.ndarray]:
    """The `billing` and `episodes` of a task's wiring."""
    charges = list(task.billing.values())
    # A row's first period sets the rate, and so does each one that opens a billing period.
    changes = [charge.resets | (np.arange(task.periods) == 0) for charge in charges]
    most = max((int(change.sum(axis=1).max()) for change in changes), default=1)
    billing = np.zeros((len(task.table), len(charges), most), general.BILLED)
    billing["period"] = -1
    episodes = np.zeros((len(charges[0].episodes) if charges else 1, len(charges), 2))
    for k, (charge, change) in enumerate(zip(charges, changes, strict=True)):
        rows, periods = np.nonzero(change)
        place = rows, k, change.cumsum(axis=1)[change] - 1
        billing["period"][place], billing["price"][place] = periods, charge.price_per_mw
        for name in "resets", "opens", "closes":
            billing[name][place] = getattr(charge, name)[change]
        episodes[:, k] = charge.episodes
    return {"billing": billing, "episodes": episodes}


def wire(task: Task, model: Model, layout: ObservationLayout, info: tuple[str, ...]) -> Wiring:
    """The wiring of a task whose observation has `layout`, and whose steps report `info`."""
    slots, noise = model.slots, task.noise
    sigmas = (
        dict(zip(noise.loads, noise.sigmas, strict=True)) if isinstance(noise, FurtherNoise) else {}
    )
    sources = [
        (slots[name], list(sigmas).index(name) if name in sigmas else -1, sigmas.get(name, 0.0))
        for name in further_columns(task)
    ]
    calendar = billing_tables(task)
    shown = [field for field in further_fields(task, True) if field.name in layout.names]
    outages = [
        (
            slots[f"{n}_available"],
            stream_of(n),
            n == "wind",
            n == "solar",
            *x.chances(task.step_hours),
        )
        for n, x in task.hub.outages.items()
    ]
    # Slots count a hold in periods.
    observed = [
        (slots[f.name], (task.step_hours if f.kind == "hours" else 1.0) / (f.scale or np.inf))
        for f in shown
    ]
    first = layout.index(shown[0].name) if shown else len(layout.names)
    paths = _paths(task, model)
    return Wiring(
        np.array([(*(slots.get(name, -1) for name in IN_STATE), first)], general.PLACES),
        np.array(sources, general.SOURCE),
        calendar["billing"],
        np.array(observed, general.OBSERVED),
        np.array([model.place(paths[name]) for name in info], np.uint32),
        np.array(shaping_worths(task), general.WORTH),
        calendar["episodes"],
        np.array(outages, general.OUTAGE),
    )
