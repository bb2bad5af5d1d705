"""Storage physics, and what becomes of a request that cannot or should not be obeyed."""

import numpy as np

from flexeh_gym.physics.compiler import compiled
from flexeh_gym.physics.dispatch import choose_chp_with_storage, clip, dispatch, least, most
from flexeh_gym.physics.records import FLOWS, INFO, LANES, Record
from flexeh_gym.physics.region import lowest

_FLOWS_START = INFO.index(FLOWS[0]) * LANES
_FLOWS_STOP = _FLOWS_START + len(FLOWS) * LANES


@compiled
def power_range(store: Record, level: float, hours: float) -> tuple[float, float]:
    """The least and the most net charging power that rating and level allow."""
    room = (store.capacity_mwh - level) / (store.charge_efficiency * hours)
    stock = level * store.discharge_efficiency / hours
    return -least(store.discharge_mw, stock), least(store.charge_mw, room)


@compiled
def next_level(store: Record, level: float, power: float, hours: float) -> float:
    """Equation (14a) under the net power (16). The clip only removes rounding."""
    gain = store.charge_efficiency if power > 0.0 else 1.0 / store.discharge_efficiency
    return clip(level + power * gain * hours, 0.0, store.capacity_mwh)


@compiled
def back_off(plant: Record, edges: np.ndarray, x: Record, i: int) -> None:
    """Cut requested generation that could only be dumped: the boiler first, then the CHP."""
    q, p = x.chp_heat[i], x.chp_power[i]
    power, heat = x.power_load[i] + x.battery_power[i], x.heat_load[i] + x.thermal_power[i]
    x.boiler_heat[i] = clip(heat - q, plant.boiler_min, x.boiler_heat[i])
    if q + x.boiler_heat[i] > heat:
        # Less heat may take more power, as long as that power has a use.
        q = most(heat - x.boiler_heat[i], lowest(edges, 0, p, most(p, power), q))
        p = most(p, lowest(edges, 1, q, q, most(p, power)))
    if p > power:
        p = most(power, lowest(edges, 1, q, q, p))
    x.chp_heat[i], x.chp_power[i] = q, p


@compiled
def settle(plant: Record, x: Record, n: int, guard: bool) -> None:
    """Move the stores against dumping and, under the guard, against shortage and spillage.

    Each MW moved saves the shortage price or costs nothing, so the dispatch stays the cheapest.
    Without the guard, a shortage is covered only if it is float32 rounding of the action.
    """
    rounding = plant.rounding_mw
    for i in range(n):
        power, short = x.battery_power[i], x.unserved_power[i]
        ceiling = x.battery_max[i] if guard else most(power, 0.0)
        absorbed = least(x.dumped_power[i], ceiling - power)
        spilled = x.renewable[i] - x.renewable_used[i]
        stored = least(spilled, ceiling - power - absorbed) if guard else 0.0
        covered = least(short, power - x.battery_min[i]) if guard or short < rounding else 0.0
        x.battery_power[i] = power + absorbed + stored - covered
        x.dumped_power[i] -= absorbed
        x.renewable_used[i] += stored
        x.unserved_power[i] = short - covered

        power, short = x.thermal_power[i], x.unserved_heat[i]
        ceiling = x.thermal_max[i] if guard else most(power, 0.0)
        absorbed = least(x.dumped_heat[i], ceiling - power)
        covered = least(short, power - x.thermal_min[i]) if guard or short < rounding else 0.0
        x.thermal_power[i] = power + absorbed - covered
        x.dumped_heat[i] -= absorbed
        x.unserved_heat[i] = short - covered


@compiled
def _share(short: float, gain: float) -> float:
    return least(short / gain, 1.0) if short > 0.0 and gain > 0.0 else 0.0


@compiled
def guard_across(plant: Record, edges: np.ndarray, blocks: np.ndarray, n: int) -> None:
    """Relieve a shortage that its own store cannot, by moving the other store and the CHP.

    Stored heat can free the CHP for power, and a charging battery lets it make more heat. The CHP
    moves towards the point of least shortage, only as far as it must, and the stores follow.
    """
    x, spare, short = blocks[0], blocks[1], 0
    for i in range(n):
        if x.unserved_power[i] + x.unserved_heat[i] > plant.rounding_mw:
            short += 1
    if short == 0:
        return
    after, before = blocks[:1].view(np.float64), blocks[1:].view(np.float64)
    for k in range(_FLOWS_START, _FLOWS_STOP):
        before[k] = after[k]
    choose_chp_with_storage(plant, edges, x, n)
    for i in range(n):
        if x.unserved_power[i] + x.unserved_heat[i] <= plant.rounding_mw:
            continue
        q, p = spare.chp_heat[i], spare.chp_power[i]
        dq, dp = x.chp_heat[i] - q, x.chp_power[i] - p
        share = most(_share(x.unserved_power[i], dp), _share(x.unserved_heat[i], dq))
        power, heat = p + share * dp - x.power_load[i], q + share * dq - x.heat_load[i]
        battery = clip(x.battery_power[i], power, power + x.renewable[i] + plant.import_mw)
        thermal = clip(x.thermal_power[i], heat + plant.boiler_min, heat + plant.boiler_max)
        x.battery_power[i] = clip(battery, x.battery_min[i], x.battery_max[i])
        x.thermal_power[i] = clip(thermal, x.thermal_min[i], x.thermal_max[i])
    dispatch(plant, edges, x, n)
    settle(plant, x, n, True)
    # A second dispatch rounds differently, and no hub may feel its neighbour's shortage.
    for i in range(n):
        if spare.unserved_power[i] + spare.unserved_heat[i] <= plant.rounding_mw:
            for k in range(_FLOWS_START + i, _FLOWS_STOP, LANES):
                after[k] = before[k]
