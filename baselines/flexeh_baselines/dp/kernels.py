"""The compiled loops of `dp`: period costs from the simulator's kernel, and the Bellman backup.

A row of conditions has the first seven columns of a table (see `horizon`). A lane is one slot in
the block of cases that the kernel computes at once.
"""

import numpy as np

from flexeh_gym.physics.compiler import at_once, compiled, entry_point
from flexeh_gym.physics.dispatch import dispatch, set_cost
from flexeh_gym.physics.merit import clip, least
from flexeh_gym.physics.records import BLOCK, LANES, Record
from flexeh_gym.physics.storage import after_loss, next_level, power_range

# Each round of the search for the best powers tries 8 × 8 pairs, and then halves its range.
_SIDE, _ROUNDS, _NARROWING = 8, 14, 0.5
# The length at which Bellman's inner loop runs at full speed.
_WIDTH = 256


@compiled
def _set_lane(
    x: Record, i: int, row: np.ndarray, battery: float, thermal: float, on: float
) -> None:
    x.renewable[i], x.power_load[i], x.heat_load[i] = row[0] + row[1], row[2], row[3]
    x.price[i], x.export_price[i], x.cop[i] = row[4], row[5], row[6]
    x.battery_power[i], x.thermal_power[i], x.chp_on[i] = battery, thermal, on
    x.heat_pump_power[i] = x.heat_pump_heat[i] = 0.0


@compiled
def _price(plant: Record, edges: np.ndarray, x: Record, n: int) -> None:
    dispatch(plant, edges, x, n, True)
    set_cost(plant, x, n, plant.shortage_price, True)


@entry_point(at_once)
def period_costs(
    plants: np.ndarray, edges: np.ndarray, rows: np.ndarray, choices: np.ndarray, out: np.ndarray
) -> None:
    """Set `out[a, r]` to a period's cost under row r and choice a: (battery, thermal, on)."""
    x, flat, a, r = np.empty(1, BLOCK)[0], out.reshape(-1), 0, 0
    for first in range(0, len(flat), LANES):
        n = min(LANES, len(flat) - first)
        for i in range(n):
            _set_lane(x, i, rows[r], choices[a, 0], choices[a, 1], choices[a, 2])
            a, r = (a, r + 1) if r + 1 < len(rows) else (a + 1, 0)
        _price(plants[0], edges, x, n)
        for i in range(n):
            flat[first + i] = x.cost[i]


@compiled
def _cell(levels: np.ndarray, level: float) -> tuple[int, int, float]:
    """The grid points on both sides of a level, and the share of the way from the first."""
    low = max(min(int(np.searchsorted(levels, level)) - 1, len(levels) - 2), 0)
    high = min(low + 1, len(levels) - 1)
    return low, high, (level - levels[low]) / (levels[high] - levels[low]) if high > low else 0.0


@compiled
def _candidate(k: int, centre: float, reach: float, limits: tuple[float, float]) -> float:
    """The k-th power to try: 0, then `centre`, then powers spread evenly within `reach` of it."""
    if k == 0:
        return 0.0
    if k == 1:
        return centre
    return clip(centre + reach * (2.0 * (k - 2) / (_SIDE - 3) - 1.0), limits[0], limits[1])


@entry_point(at_once)
def best_powers(
    plants: np.ndarray,
    edges: np.ndarray,
    row: np.ndarray,
    levels: np.ndarray,
    on: float,
    ahead: np.ndarray,
    battery_grid: np.ndarray,
    thermal_grid: np.ndarray,
) -> tuple[float, float, float]:
    """Minimise the period's cost plus the cost to go `ahead`. Returns that and both powers."""
    plant, x = plants[0], np.empty(1, BLOCK)[0]
    battery, thermal, hours = plant.battery, plant.thermal, plant.hours
    stock, warmth = after_loss(battery, levels[0]), after_loss(thermal, levels[1])
    us, vs = power_range(battery, stock, hours), power_range(thermal, warmth, hours)
    best, u, v, reach = np.inf, 0.5 * (us[0] + us[1]), 0.5 * (vs[0] + vs[1]), 0.5
    for _ in range(_ROUNDS):
        for i in range(LANES):
            tried_u = _candidate(i // _SIDE, u, reach * (us[1] - us[0]), us)
            _set_lane(x, i, row, tried_u, _candidate(i % _SIDE, v, reach * (vs[1] - vs[0]), vs), on)
        _price(plant, edges, x, LANES)
        for i in range(LANES):
            b0, b1, s = _cell(battery_grid, next_level(battery, stock, x.battery_power[i], hours))
            h0, h1, t = _cell(thermal_grid, next_level(thermal, warmth, x.thermal_power[i], hours))
            total = x.cost[i] + (1.0 - s) * ((1.0 - t) * ahead[b0, h0] + t * ahead[b0, h1])
            total += s * ((1.0 - t) * ahead[b1, h0] + t * ahead[b1, h1])
            if total < best:
                best, u, v = total, x.battery_power[i], x.thermal_power[i]
        reach *= _NARROWING
    return best, u, v


@compiled
def _blend(out: np.ndarray, low: np.ndarray, high: np.ndarray, share: np.float32) -> None:
    for j in range(len(out)):
        out[j] = low[j] + share * (high[j] - low[j])


@compiled
def _improve(
    out: np.ndarray, cost: np.ndarray, low: np.ndarray, high: np.ndarray, share: np.float32
) -> None:
    for j in range(len(out)):
        # Adding 0 keeps the store unconditional: masked stores are slow on some processors.
        out[j] = least(cost[j] + low[j] + share * (high[j] - low[j]), out[j]) + np.float32(0.0)


@entry_point(at_once)
def bellman(
    ahead: np.ndarray, costs: np.ndarray, battery: np.ndarray, thermal: np.ndarray, out: np.ndarray
) -> None:
    """Set `out[b, h]` to the minimum over powers u, v of `costs[u, v]` plus the value `ahead`.

    `battery[b, u]` is the place on the grid that power u leads to from level b, or -1 if it cannot
    be used there, and `thermal` likewise. The last axis of the other arrays holds separate
    problems, so that the inner loops vectorise. If there are few problems, several thermal levels
    are processed together to fill the vectors.
    """
    count, levels, lanes = ahead.shape
    group = min(max(_WIDTH // lanes, 1), levels)
    line = np.zeros((count, group * lanes), np.float32)
    cost = np.empty((battery.shape[1], group * lanes), np.float32)
    best = out.reshape(count, -1)
    best[:] = np.inf
    for first in range(0, levels, group):
        end = min(first + group, levels)
        for v in range(thermal.shape[1]):
            if thermal[first:end, v].max() < 0:
                continue
            for h in range(first, end):
                low, at = max(int(thermal[h, v]), 0), (h - first) * lanes
                high, share = min(low + 1, levels - 1), np.float32(thermal[h, v] - low)
                for b in range(count):
                    _blend(line[b, at : at + lanes], ahead[b, low], ahead[b, high], share)
                barred = np.float32(np.inf if thermal[h, v] < 0 else 0.0)
                for u in range(len(cost) if group > 1 else 0):
                    for j in range(lanes):
                        cost[u, at + j] = costs[u, v, j] + barred
            for b in range(count):
                found = best[b, first * lanes : end * lanes]
                for u in range(len(cost)):
                    if battery[b, u] >= 0:
                        low = int(battery[b, u])
                        high, share = min(low + 1, count - 1), np.float32(battery[b, u] - low)
                        price = cost[u] if group > 1 else costs[u, v]
                        _improve(found, price, line[low], line[high], share)
