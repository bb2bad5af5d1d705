"""A user's value function as the terminal cost of an MPC, approximated by cutting planes."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_baselines.horizon import as_conditions
from flexeh_gym import DayAhead, HubState, InputError, Site
from flexeh_gym.planning import RollingProblem

CostToGo = Callable[[np.ndarray, Sequence[HubState]], ArrayLike]

_ROUNDS = 40
# _STEP is the finite-difference step, as a share of each state's range. _CLOSE is the tolerance of
# the cuts, as a share of what the hub's unit of power costs in a period.
_STEP, _CLOSE = 1e-3, 1e-4


def _forecast_fields(day: DayAhead, period: int) -> dict[str, Any]:
    """The observation's forecast fields in `period`: present values and look-ahead means."""
    site, forecast = day.site, day.forecast
    series = vars(forecast) | {"renewable": forecast.renewable}
    series["net_load"] = forecast.power_load - forecast.renewable
    fields = {f"{name}_forecast": values[period] for name, values in series.items()}
    reached: dict[str, int] = {}
    for field in site.layout.names:
        if (found := re.fullmatch(r"(.+)_ahead_(\d+)h", field)) and found[1] in series:
            last = math.ceil(int(found[2]) * site.periods / 24)
            window = period + 1 + np.arange(reached.get(found[1], 0), last)
            fields[field], reached[found[1]] = (
                series[found[1]].take(window, mode="clip").mean(),
                last,
            )
    return fields


def observations(day: DayAhead, obs: np.ndarray, period: int, rows: np.ndarray) -> np.ndarray:
    """Build the observations of a later `period` of the day, one for each row of conditions.

    The fields of the hub's state stay as they are.
    """
    site, then = day.site, as_conditions(rows, day.site)
    fields = _forecast_fields(day, period) | vars(then)
    fields |= {"renewable": then.renewable, "time": period * site.step_hours}
    fields["progress"] = (day.day + period / site.periods) / site.days
    found = np.tile(obs, (len(rows), 1))
    for k, (name, scale) in enumerate(zip(site.layout.names, site.layout.scales, strict=True)):
        if name in fields:
            found[:, k] = fields[name] / scale
    return found


class Ending:
    """Solves a rolling program with a terminal value function, by Kelley's cutting planes."""

    def __init__(
        self,
        site: Site,
        program: RollingProblem,
        start: HubState,
        cost_to_go: CostToGo,
        obs: np.ndarray,
    ) -> None:
        self._site, self._program, self._start = site, program, start
        self._cost_to_go, self._obs = cost_to_go, obs
        self._leaves = np.flatnonzero(program.tree.leaves).tolist()
        self._parts = np.array(program.node.states)
        self._lowest, self._highest = np.transpose(
            [(f.low, f.high) for f in site.fields.continuous]
        )

    def _state(self, parts: np.ndarray, path: np.ndarray, hours: np.ndarray) -> HubState:
        """The state with these levels, inputs and peaks, after the switches of `path`."""
        node, step, holds = self._program.node, self._site.step_hours, []
        for k, unit in enumerate(node.switches):
            switch: Any = unit.part.switch
            hold, moves = self._start.hold_hours[k], np.diff(path[:, k], prepend=self._start.on[k])
            since = np.flatnonzero(moves).max(initial=0)
            hold = switch.hold_periods(path[-1, k], step) * step if moves.any() else hold
            holds.append(max(hold - hours[since:].sum(), 0.0))
        levels, inputs, peaks = np.split(parts, np.cumsum([len(node.levels), len(node.ramps)]))
        return HubState(tuple(levels), tuple(path[-1]), tuple(holds), tuple(inputs), tuple(peaks))

    def _cut(self, x: np.ndarray, leaf: int, obs: np.ndarray) -> tuple[float, Any, np.ndarray]:
        """The cost to go from a leaf, the columns that it depends on, and its slopes in them."""
        tree, nodes, on = self._program.tree, [leaf], self._program.mixed.on_columns
        while nodes[0]:
            nodes.insert(0, tree.parents[nodes[0]])
        columns, path, unit = (
            leaf * tree.node.width + self._parts,
            x[on[nodes]] > 0.5,
            tree.node.unit_mw,
        )
        here, steps = x[columns] * unit, np.diag(_STEP * (self._highest - self._lowest))
        above = np.minimum(here + steps, np.maximum(self._highest, here))
        below = np.maximum(here - steps, np.minimum(self._lowest, here))
        ends = [(parts, path) for parts in (here, *above, *below)]
        ends += [
            (here, np.vstack([path[:-1], path[-1] ^ k])) for k in np.eye(on.shape[1], dtype=bool)
        ]
        states = [self._state(*end, tree.hours[nodes]) for end in ends]
        costs = np.asarray(self._cost_to_go(obs, states), float) / tree.dollars
        if costs.shape != (len(states),) or not np.isfinite(costs).all():
            raise InputError(
                f"cost_to_go must return one finite cost for each of its {len(states)} states. It "
                f"returned the shape {costs.shape}, with {np.isfinite(costs).sum()} finite."
            )
        (cost,), higher, lower, flipped = np.split(costs, 1 + len(here) * np.arange(3))
        spans, running = np.diag(above - below) / unit, (flipped - cost) * (1 - 2 * path[-1])
        slopes = np.append((higher - lower) / np.where(spans > 0, spans, 1.0), running)
        return cost + running @ (x[on[leaf]] - path[-1]), np.append(columns, on[leaf]), slopes

    def __call__(self, solver: Any) -> np.ndarray:
        """Add cuts until they converge, and return the columns of the best plan found."""
        prices, chances = (
            np.array(solver.getLp().col_cost_),
            self._program.tree.leaves[self._leaves],
        )
        best = x = self._program.search(solver)
        least, width = np.inf, len(prices)
        for done in range(_ROUNDS):
            cuts = [self._cut(x, *end) for end in zip(self._leaves, self._obs, strict=True)]
            costs = np.array([cut[0] for cut in cuts])
            if (total := prices @ x[:width] + chances @ costs) < least:
                best, least = x, total
            if not done:
                # Subtracting the first plan's costs keeps the numbers small, whatever their offset.
                shifts = costs
                for chance in chances:
                    solver.addCol(chance, -np.inf, np.inf, 0, [], [])
            elif chances @ (costs - shifts - x[width:]).clip(0) < _CLOSE:
                break
            for k, (cost, columns, slopes) in enumerate(cuts):
                row = np.append(columns, width + k), np.append(-slopes, 1.0)
                solver.addRow(cost - shifts[k] - slopes @ x[columns], np.inf, len(row[0]), *row)
            x = self._program.search(solver, changed=True)
        return best
