"""The hub as matrices, for problems that are solved thousands of times.

One structure serves hindsight, MPC and dynamic programming: a tree of periods, in which each
node starts from its parent's storage levels. A test holds it equal to `model.py`.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexeh_gym.hub import Hub
from flexeh_gym.planning.qp import QuadraticProgram
from flexeh_gym.tasks.series import Conditions

__all__ = ["Plan", "Program"]

# A node's variables, in per-unit. Its equalities are the power and heat balances, then the two
# stores' dynamics.
POWER, HEAT, BOILER, GRID, USED = range(5)
CHARGE, DISCHARGE, LEVEL = np.arange(5, 11).reshape(3, 2)
UNSERVED, DUMPED = np.arange(11, 15).reshape(2, 2)
WIDTH, EQUALITIES = 15, 4


@dataclass(frozen=True, eq=False)
class Plan:
    """An optimal plan. Arrays have one row a node and columns for power (battery) and heat.

    Attributes:
        cost: The objective in $: the expected cost, plus any value put on the final levels.
        storage_mw: Net charging powers.
        levels_mwh: Levels at each node's end.
        unserved_mw: Load that is not served.
        marginal_cost: The derivative of `cost` by each starting level, in $/MWh.
    """

    cost: float
    storage_mw: np.ndarray
    levels_mwh: np.ndarray
    unserved_mw: np.ndarray
    marginal_cost: np.ndarray


@dataclass(frozen=True, eq=False)
class _Node:
    """One node's share of the program, per hour."""

    curvature: np.ndarray
    cost: np.ndarray
    balances: np.ndarray
    flows: np.ndarray
    levels: np.ndarray
    region: np.ndarray
    limits: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@lru_cache(maxsize=16)
def _node(hub: Hub, shortage_price: float) -> _Node:
    base, chp, boiler = hub.base_power_mw, hub.chp, hub.boiler
    curvature, cost = np.zeros((WIDTH, WIDTH)), np.zeros(WIDTH)
    curvature[:2, :2] = [[2 * chp.power_quadratic, chp.cross], [chp.cross, 2 * chp.heat_quadratic]]
    cost[[POWER, HEAT, BOILER]] = chp.power_linear, chp.heat_linear, boiler.cost_per_mwh
    cost[UNSERVED] = cost[DUMPED] = shortage_price
    lower, upper = np.zeros(WIDTH), np.full(WIDTH, np.inf)
    if len(chp.vertices) > 2:
        # A polygon's edges bound it, and fewer rows solve faster.
        lower[[POWER, HEAT]] = -np.inf
    else:
        lower[POWER], upper[POWER] = chp.power_range_mw
        lower[HEAT], upper[HEAT] = chp.heat_range_mw
    lower[BOILER], upper[BOILER], upper[GRID] = boiler.min_mw, boiler.max_mw, hub.grid.import_mw
    balances, flows, levels = np.zeros((3, EQUALITIES, WIDTH))
    balances[0, [POWER, GRID, USED]] = balances[1, [HEAT, BOILER]] = 1
    for k, store in enumerate((hub.battery, hub.thermal)):
        balances[k, [UNSERVED[k], DISCHARGE[k], CHARGE[k], DUMPED[k]]] = 1, 1, -1, -1
        flows[2 + k, CHARGE[k]] = -store.charge_efficiency
        flows[2 + k, DISCHARGE[k]] = 1 / store.discharge_efficiency
        levels[2 + k, LEVEL[k]] = 1
        upper[CHARGE[k]], upper[DISCHARGE[k]] = store.charge_mw, store.discharge_mw
        upper[LEVEL[k]] = store.capacity_mwh
    planes = np.array(chp.half_planes).reshape(-1, 3)
    region = np.zeros((len(planes), WIDTH))
    region[:, [HEAT, POWER]] = planes[:, :2]
    scaled = curvature * base / hub.base_price, cost / hub.base_price
    bounds = planes[:, 2] / base, lower / base, upper / base
    return _Node(*scaled, balances, flows, levels, region, *bounds)


def _dense_stage(node: _Node, hours: float, slopes: np.ndarray) -> tuple[np.ndarray, ...]:
    """One node and a last variable that lies above every cut."""
    edges = len(node.region)
    p = np.zeros((WIDTH + 1, WIDTH + 1), order="F")
    a = np.zeros((EQUALITIES, WIDTH + 1), order="F")
    g = np.zeros((edges + len(slopes), WIDTH + 1), order="F")
    p[:-1, :-1], a[:, :-1] = node.curvature, node.balances + node.levels + hours * node.flows
    g[:edges, :-1], g[edges:, LEVEL], g[edges:, -1] = node.region, slopes, -1
    return p, a, g


def _blocks(n: int, *parts: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Any:
    """A matrix of n × n blocks. A part puts its block, times a factor, in each row at a column."""
    rows, columns, values = [], [], []
    for block, factors, block_columns in parts:
        (i, j), used = np.nonzero(block), np.flatnonzero(block_columns >= 0)[:, None]
        rows.append((used * len(block) + i).ravel())
        columns.append((block_columns[used] * WIDTH + j).ravel())
        values.append((factors[used] * block[i, j]).ravel())
    where = np.concatenate(rows), np.concatenate(columns)
    return sparse.csc_matrix((np.concatenate(values), where), (n * len(block), n * WIDTH))


def _sparse_tree(node: _Node, hours: np.ndarray, parents: np.ndarray, weights: np.ndarray) -> Any:
    n = len(hours)
    own, one = np.arange(n), np.ones(n)
    fixed = node.balances + node.levels
    a = _blocks(n, (fixed, one, own), (node.flows, hours, own), (node.levels, -one, parents))
    return _blocks(n, (node.curvature, weights, own)), a, _blocks(n, (node.region, one, own))


class Program:
    """The dispatch of a hub over a tree of periods, set up once and solved for many conditions.

    Args:
        hub: The devices.
        shortage_price: $/MWh of unserved or dumped energy.
        hours: The length of each node.
        parents: Each node's predecessor, -1 for the first. By default the nodes form a chain.
        probabilities: The chance of reaching each node. By default 1.
        cuts: For a single node only: rows (intercept in $, slopes in $/MWh) whose maximum is the
            cost that follows from the levels at its end.
        tolerance: The solver's relative accuracy.
    """

    def __init__(
        self,
        hub: Hub,
        shortage_price: float,
        hours: ArrayLike,
        parents: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
        cuts: np.ndarray | None = None,
        tolerance: float = 1e-9,
    ) -> None:
        node, length = _node(hub, shortage_price), np.array(hours, float, ndmin=1)
        n, self._base, self._price = len(length), hub.base_power_mw, hub.base_price
        parent = np.arange(n) - 1 if parents is None else np.asarray(parents)
        chance = np.ones(n) if probabilities is None else np.asarray(probabilities, float)
        # One unit of the objective is the first node's hours at base power and base price.
        self._dollars = length[0] * self._base * self._price
        self._weights = chance * length / length[0]
        self._offset = float(chance @ length) * hub.fixed_per_hour
        self._leaves = chance[:, None].copy()
        self._leaves[parent[parent >= 0]] = 0.0
        self._c = np.outer(self._weights, node.cost).ravel()
        self._h = np.tile(node.limits, n)
        self._lower, self._upper = np.tile(node.lower, n), np.tile(node.upper, n)
        if cuts is None:
            p, a, g = _sparse_tree(node, length, parent, self._weights)
        else:
            # Measured from the highest cut at half-full stores, the last variable stays small.
            shift = float((cuts @ [1, *(node.upper[LEVEL] * self._base / 2)]).max())
            self._offset += shift
            p, a, g = _dense_stage(node, length[0], cuts[:, 1:] * self._base / self._dollars)
            self._h = np.concatenate([self._h, (shift - cuts[:, 0]) / self._dollars])
            self._c = np.append(self._c, 1.0)
            self._lower = np.append(self._lower, -np.inf)
            self._upper = np.append(self._upper, np.inf)
        self._qp = QuadraticProgram(p, a, g, tolerance)

    def solve(
        self,
        conditions: Conditions,
        levels_mwh: ArrayLike,
        final_value: ArrayLike = (0.0, 0.0),
        holding_value: float = 0.0,
    ) -> Plan:
        """The optimal plan from the given levels.

        `final_value` prices what is left in each store, in $/MWh. `holding_value` pays for every
        hour that a MWh stays stored; a trace of it makes a plan store early rather than late.
        """
        n, base = len(self._weights), self._base
        c, upper, b = self._c.copy(), self._upper.copy(), np.zeros((n, EQUALITIES))
        costs = c[: n * WIDTH].reshape(n, WIDTH)
        costs[:, GRID] = self._weights * conditions.price / self._price
        costs[:, LEVEL] = self._leaves * np.multiply(final_value, -base / self._dollars)
        if holding_value:
            costs[:, LEVEL] -= self._weights[:, None] * holding_value / self._price
        upper[USED : n * WIDTH : WIDTH] = conditions.renewable / base
        b[:, 0], b[:, 1], b[0, 2:] = conditions.power_load, conditions.heat_load, levels_mwh
        found = self._qp.solve(c, b.ravel() / base, self._h, self._lower, upper)
        x = found.x[: n * WIDTH].reshape(n, WIDTH) * base
        return Plan(
            cost=found.value * self._dollars + self._offset,
            storage_mw=x[:, CHARGE] - x[:, DISCHARGE],
            levels_mwh=x[:, LEVEL],
            unserved_mw=x[:, UNSERVED],
            marginal_cost=found.sensitivity[2:4] * self._dollars / base,
        )
