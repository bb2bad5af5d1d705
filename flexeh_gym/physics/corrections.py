"""Correcting infeasible requests, and the guard against shortage and curtailment."""

import numpy as np

from flexeh_gym.hub.flows import FLOWS
from flexeh_gym.physics.compiler import Case, compiled, compiled_once, either
from flexeh_gym.physics.dispatch import choose_converters, converted, dispatch, slack_mw
from flexeh_gym.physics.merit import clip, least, most
from flexeh_gym.physics.records import FIELDS, Record
from flexeh_gym.physics.region import lowest

_FLOWS_START = FIELDS.index(FLOWS[0].name)
_FLOWS_STOP = _FLOWS_START + len(FLOWS)


@compiled
def back_off(plant: Record, edges: np.ndarray, x: Record, i: int, extended: Case) -> None:
    """Cut requested generation that could only be dumped: the boiler, the heat pump, the CHP.

    The heat pump is also cut to the power that is available.
    """
    q, p = x.chp_heat[i], x.chp_power[i]
    power, heat = x.power_load[i] + x.battery_power[i], x.heat_load[i] + x.thermal_power[i]
    pumped = either(extended, 0.0, x.cop[i] * x.heat_pump_power[i])
    x.boiler_heat[i] = clip(heat - q - pumped, plant.boiler_min, x.boiler_heat[i])
    if extended is not None:
        x.heat_pump_power[i] = clip(
            (heat - q - x.boiler_heat[i]) / x.cop[i], 0.0, x.heat_pump_power[i]
        )
        supply = p + x.renewable[i] + plant.import_mw + most(-x.battery_power[i], 0.0)
        x.heat_pump_power[i] = least(x.heat_pump_power[i], supply + most(-x.power_load[i], 0.0))
        x.heat_pump_heat[i] = x.cop[i] * x.heat_pump_power[i]
        power += x.heat_pump_power[i] + plant.export_mw
        if x.chp_on[i] == 0.0:
            return
    if q + x.boiler_heat[i] > heat:
        # Less heat may take more power, as long as that power has a use.
        q = most(heat - x.boiler_heat[i], lowest(edges, 0, p, most(p, power), q))
        p = most(p, lowest(edges, 1, q, q, most(p, power)))
    if p > power:
        p = most(power, lowest(edges, 1, q, q, p))
    x.chp_heat[i], x.chp_power[i] = q, p


@compiled
def _covered(
    short: float, load: float, power: float, lowest: float, guard: bool, rounding: float
) -> float:
    """By how much to lower a store's charging `power` in order to cover a shortage."""
    unfed = clip(short - most(load, 0.0), 0.0, most(power, 0.0))
    return least(short, power - lowest) if guard or short < rounding else unfed


@compiled_once
def settle(plant: Record, x: Record, n: int, guard: bool, store_spill: bool) -> None:
    """Adjust the stores to avoid dumping, and optionally shortage (`guard`) and curtailment.

    Reducing slack leaves the marginal costs, and so the cheapest dispatch, unchanged. Without the
    guard, a shortage is covered only if it is float32 rounding of the action, or as far as it
    exceeds the load, since unserved energy cannot charge a store.
    """
    rounding = plant.rounding_mw
    for i in range(n):
        power, short = x.battery_power[i], x.unserved_power[i]
        ceiling = x.battery_max[i] if guard else most(power, 0.0)
        absorbed = least(x.dumped_power[i], ceiling - power)
        spilled = x.renewable[i] - x.renewable_used[i]
        stored = least(spilled, ceiling - power - absorbed) if store_spill else 0.0
        covered = _covered(short, x.power_load[i], power, x.battery_min[i], guard, rounding)
        x.battery_power[i] = power + absorbed + stored - covered
        x.dumped_power[i] -= absorbed
        x.renewable_used[i] += stored
        x.stored[i] = stored
        x.unserved_power[i] = short - covered

        power, short = x.thermal_power[i], x.unserved_heat[i]
        ceiling = x.thermal_max[i] if guard else most(power, 0.0)
        absorbed = least(x.dumped_heat[i], ceiling - power)
        covered = _covered(short, x.heat_load[i], power, x.thermal_min[i], guard, rounding)
        x.thermal_power[i] = power + absorbed - covered
        x.dumped_heat[i] -= absorbed
        x.unserved_heat[i] = short - covered


@compiled
def _share(short: float, gain: float) -> float:
    return least(short / gain, 1.0) if short > 0.0 and gain > 0.0 else 0.0


@compiled
def _short(plant: Record, x: Record, i: int) -> bool:
    return x.unserved_power[i] + x.unserved_heat[i] > plant.rounding_mw


@compiled
def _unsettled(plant: Record, x: Record, i: int, extended: Case) -> bool:
    """Whether a lane needs a second dispatch: it is short, or its guard stored spilled power."""
    return _short(plant, x, i) or either(extended, False, x.stored[i] > 0.0)


@compiled
def guard_across(
    plant: Record, edges: np.ndarray, blocks: np.ndarray, n: int, extended: Case
) -> None:
    """Relieve a shortage that the carrier's own store cannot, with the other store and converters.

    Stored heat can free the CHP for power, and a charging battery lets it make more heat. The CHP
    and the heat pump move towards the point of least shortage, only as far as they must, and the
    stores follow.
    """
    x, spare, short, unsettled = blocks[0], blocks[1], 0, 0
    for i in range(n):
        short += _short(plant, x, i)
        unsettled += _unsettled(plant, x, i, extended)
        spare.stored[i] = x.stored[i]
    if unsettled == 0:
        return
    after, before = x.rows, spare.rows
    for k in range(_FLOWS_START, _FLOWS_STOP):
        for i in range(n):
            before[k, i] = after[k, i]
    if short:
        choose_converters(plant, edges, x, n, extended, True)
    for i in range(n):
        if not _short(plant, x, i):
            continue
        (q, p), (best_q, best_p) = converted(spare, i, extended), converted(x, i, extended)
        dq, dp = best_q - q, best_p - p
        share = most(_share(x.unserved_power[i], dp), _share(x.unserved_heat[i], dq))
        power, heat = p + share * dp - x.power_load[i], q + share * dq - x.heat_load[i]
        lowest_mw, highest_mw = power - plant.export_mw, power + x.renewable[i] + plant.import_mw
        battery = clip(x.battery_power[i], lowest_mw, highest_mw)
        thermal = clip(x.thermal_power[i], heat + plant.boiler_min, heat + plant.boiler_max)
        x.battery_power[i] = clip(battery, x.battery_min[i], x.battery_max[i])
        x.thermal_power[i] = clip(thermal, x.thermal_min[i], x.thermal_max[i])
    dispatch(plant, edges, x, n, extended)
    settle(plant, x, n, True, extended is None)
    # A second dispatch rounds differently. Restore the other lanes, so that hubs stay independent.
    for i in range(n):
        if not _unsettled(plant, spare, i, extended):
            for k in range(_FLOWS_START, _FLOWS_STOP):
                after[k, i] = before[k, i]


@compiled
def guard_start(plant: Record, x: Record, n: int, attempt: int) -> bool:
    """Start the CHP against a shortage, and after the second attempt undo starts that did not help.

    Returns whether the period has to be dispatched again.
    """
    changed = False
    for i in range(n):
        if attempt == 0:
            start = x.chp_on[i] == 0.0 and x.hold[i] == 0.0 and _short(plant, x, i)
            x.slack_while_off[i] = slack_mw(x, i) if start else np.inf
            x.chp_on[i] += start
            changed |= start
        elif attempt == 1 and slack_mw(x, i) > x.slack_while_off[i] - plant.rounding_mw:
            x.chp_on[i], changed = 0.0, True
    return changed
