"""What changes between solves of a tree: prices, loads, bounds and right-hand sides."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import HubState
from flexeh_gym.hub.formula import value_of
from flexeh_gym.planning.links import set_direction, set_least_inputs, set_peak, set_ramp
from flexeh_gym.planning.node import Pair, Unit
from flexeh_gym.planning.tree import Place, Tree
from flexeh_gym.planning.useful import useful_bounds


class Vectors:
    """A tree's data under some conditions and from some state, in per-unit, one row a node.

    `start` is a `HubState`, or its first parts, such as the levels. The rest is then as at an
    episode's start.

    Attributes:
        start: The value that each column of `Node.states` starts from.
        carried: The share of each stock's starting level that the first node keeps.
        sides: The right-hand side of each of a node's rows, if every unit that switches is off.
        per_on: What is added to `sides` while a unit is on, as tuples of the row, the switch,
            whether the switch is the previous node's, and the amounts.
        paid_rates: For each peak, the rate already paid on its starting value, or 0 after a reset.
        may_run: For each unit, whether enough of it is available.
        entries: The matrices' entries that depend on the conditions, by row and column.
        useful: Each column's upper bound, tightened to what a cheapest plan could use.
        offset: A constant cost, in money.
    """

    def __init__(self, tree: Tree, conditions: Any, start: HubState | ArrayLike) -> None:
        node, n = tree.node, tree.count
        values = node.start_of(start)
        self.start = dict(zip(node.states, values / node.unit_mw, strict=True))
        self.tree, self.offset = tree, 0.0
        self.cost = np.outer(tree.weights, node.cost)
        self.lower, self.upper = node.lower[None].repeat(n, 0), tree.upper.copy()
        self.per_on: list[tuple[int, int, bool, np.ndarray]] = []
        self.paid_rates: dict[str, float] = {}
        self.may_run: dict[Unit, np.ndarray] = {}
        for column, cost_of in node.varying["cost"].items():
            self.cost[:, column] = tree.weights * cost_of(conditions) / node.unit_price
        if node.once:
            self.cost[:, node.once] /= tree.hours[:, None]
        for key, bounds in ("low", self.lower), ("high", self.upper):
            for column, bound_of in node.varying[key].items():
                bounds[:, column] = bound_of(conditions) / node.unit_mw
        self.entries: dict[Place, np.ndarray] = {
            (row, column): entry_of(conditions) * np.ones(n)
            for row in range(len(node.carriers))
            for column, entry_of in node.varying[row].items()
        }
        self._set_sides(conditions)
        self._set_stocks(conditions, values)
        self.useful = useful_bounds(self)
        np.minimum(self.upper, self.useful, out=self.upper, where=self.useful < node.upper)
        for unit in node.units:
            self._set_unit(unit, conditions)
        for pair in node.pairs:
            if f"{pair.part.name}:in" in node.rows:
                set_direction(self, pair)

    def gains(self, pair: Pair) -> np.ndarray:
        """The nodes in which running both flows of `pair` at once could lower the cost."""
        if pair.part.stock:
            return np.ones(self.tree.count, bool)
        return self.cost[:, pair.inwards] + self.cost[:, pair.outwards] < -1e-12

    def break_ties(self, holding: float) -> None:
        """Among equally cheap plans, prefer one that stores free energy early and buys late.

        A surplus that is forecast may never come, and a purchase may prove needless. `holding` is
        the reward for keeping a MWh stored, as a share of the unit price. In a linear program, each
        hour of delay also takes twice that share off the cost of a purchase or a shortage.
        """
        tree, node = self.tree, self.tree.node
        # A stock that leaks by itself, as a building does, gains nothing by being filled early.
        held = node.levels[[not stock.outflow for stock in node.stocks]]
        self.cost[:, held] -= holding * tree.weights[:, None]
        if not holding or node.curvature.any():
            return
        links = [pair for pair in node.pairs if not pair.part.stock]
        gains = [self.gains(pair) for pair in links]
        relief = 2 * holding * tree.begins * tree.weights
        cost = self.cost[:, node.supplies]
        size = np.abs(cost) / tree.weights[:, None]
        self.cost[:, node.supplies] = cost - relief[:, None] * size
        for pair, resells in zip(links, gains, strict=True):
            least = np.where(resells, -np.inf, -self.cost[:, pair.inwards])
            self.cost[:, pair.outwards] = np.maximum(self.cost[:, pair.outwards], least)

    def _set_sides(self, conditions: Any) -> None:
        tree, node = self.tree, self.tree.node
        sides = self.sides = np.empty((tree.count, node.equalities + len(node.limits)))
        for row, carrier in enumerate(node.carriers):
            sides[:, row] = getattr(conditions, f"{carrier}_load", 0.0) / node.unit_mw
        sides[:, node.equalities :] = node.limits
        for row, limit_of in node.varying["limit"].items():
            sides[:, node.equalities + row] = limit_of(conditions) / node.unit_mw
        for row, (carrier, column) in enumerate(zip(node.carriers, node.unserved, strict=False)):
            # Unserved energy cannot supply a device, so it is at most the load and forced inputs.
            if f"{carrier}:shed" in node.rows:
                sides[:, node.rows[f"{carrier}:shed"]] = sides[:, row].clip(0)
            else:
                self.upper[:, column] = sides[:, row].clip(0)

    def _set_stocks(self, conditions: Any, levels: np.ndarray) -> None:
        """Set the right-hand sides of the stocks' dynamics, from their starting `levels` in MWh."""
        tree, node = self.tree, self.tree.node
        self.carried = tree.kept[0].copy()
        for k, stock in enumerate(node.stocks):
            row, kept = len(node.carriers) + k, tree.kept[:, k]
            side = (1 - kept) * stock.rest_mwh
            if stock.outflow:
                side = side - tree.flow_hours[:, k] * value_of(stock.outflow, conditions)
            if stock.resets:
                kept = kept * (value_of(stock.resets, conditions) <= 0)
                self.entries[row, node.levels[k], -1], self.carried[k] = -kept, kept[0]
            side[0] += kept[0] * levels[k]
            self.sides[:, row] = side / node.unit_mw

    def _set_unit(self, unit: Unit, conditions: Any) -> None:
        tree, node, part, columns = self.tree, self.tree.node, unit.part, unit.columns
        share = getattr(conditions, part.available.name, None) if part.available else None
        may_run = self.may_run[unit] = np.ones(tree.count, bool)
        if share is not None:
            follows = np.isin(columns, list(node.varying["high"]))
            rated = np.where(follows, self.upper[:, columns], node.upper[columns])
            most = np.minimum(self.upper[:, columns], np.reshape(share, (-1, 1)) * rated)
            may_run &= most[:, 0] >= node.lower[columns[0]] * (1 - 1e-9)
            self.upper[:, columns] = np.maximum(most, node.lower[columns]) * may_run[:, None]
            self.lower[:, columns] *= may_run[:, None]
        if part.switch:
            for row in unit.rows:
                terms = node.region[row - node.equalities]
                reach = terms[terms > 0] @ self.useful[terms > 0]
                limit = self.sides[:, row]
                self.while_on(unit, row, np.where(limit > 0, np.minimum(limit, reach), limit))
            self.sides[:, unit.rows] = 0.0
        elif share is not None:
            self.offset -= part.fixed_per_hour * float((tree.chance * tree.hours) @ ~may_run)
            # The limits of a unit that is out, such as the edges of a CHP's region, do not hold.
            self.sides[np.ix_(~may_run, np.array(unit.rows, int))] = 1.0
        for carrier, flow in part.while_on.items():
            given = value_of(flow, conditions) / node.unit_mw
            self.while_on(unit, node.carriers.index(carrier), -given)
        if node.rows:
            set_least_inputs(self, unit, conditions)
        if part.ramp_mw_per_hour is not None:
            set_ramp(self, unit)
        for peak in part.charges:
            set_peak(self, unit, peak, conditions)

    def while_on(self, unit: Unit, row: int, amounts: Any, before: bool = False) -> None:
        """Add to a row's right-hand side where `unit` is on, or was on in the node `before`."""
        amounts = amounts * (self.tree.parents >= 0 if before else np.ones(self.tree.count))
        if unit.switch >= 0:
            self.per_on.append((row, unit.switch, before, amounts))
        else:
            on = self.may_run[unit]
            self.sides[:, row] += amounts * (self.tree.previous @ on if before else on)

    def schedule(self, on: ArrayLike | None) -> np.ndarray:
        """Fix the switches, by default on, and return them as nodes by switches.

        A unit is off wherever too little of it is available.
        """
        tree, units = self.tree, self.tree.node.switches
        running = np.ones((tree.count, len(units)), bool)
        if units and on is not None:
            running &= np.reshape(on, (-1, len(units)) if np.ndim(on) else ()).astype(bool)
        for unit in units:
            running[:, unit.switch] &= self.may_run[unit]
        for row, switch, before, amounts in self.per_on:
            self.sides[:, row] += amounts * running[tree.parents if before else ..., switch]
        for unit in units:
            off = np.flatnonzero(~running[:, unit.switch])[:, None]
            self.lower[off, unit.columns] = self.upper[off, unit.columns] = 0.0
            # Rows that all meet in the origin would stall an interior-point solver.
            self.sides[off, unit.rows] = 1.0
            hours = (tree.chance * tree.hours) @ running[:, unit.switch]
            self.offset += unit.part.fixed_per_hour * float(hours)
        return running

    def choose(self, choices: np.ndarray) -> None:
        """Fix the binary columns. A direction becomes a bound, which solvers meet exactly."""
        node = self.tree.node
        self.lower[:, node.choices] = self.upper[:, node.choices] = choices
        for pair in node.pairs:
            if f"{pair.part.name}:in" in node.rows:
                inwards = self.upper[:, node.columns(f"{pair.part.name}:inwards")[0]] > 0.5
                self.upper[self.gains(pair) & inwards, pair.outwards] = 0.0
                self.upper[self.gains(pair) & ~inwards, pair.inwards] = 0.0
                if pair.dumped is not None:
                    self.upper[~inwards, pair.dumped] = 0.0
                rows = [k for name, k in node.rows.items() if name.startswith(f"{pair.part.name}:")]
                self.sides[:, rows] += 1.0

    @property
    def fixed_cost(self) -> float:
        """The expected cost, in money, that is not part of the objective."""
        tree = self.tree
        return self.offset + tree.node.fixed_per_hour * float(tree.chance @ tree.hours)

    def flat(self) -> tuple[np.ndarray, ...]:
        """c, b, h and the lower and upper bounds, over all columns and rows."""
        tree, node, stock = self.tree, self.tree.node, self.tree.final_stocks
        sides = self.sides[:, : node.equalities], self.sides[:, node.equalities :]
        parts = [x.ravel() for x in (self.cost, *sides, self.lower, self.upper)]
        if not len(stock):
            return tuple(parts)
        price = tree.leaves[tree.final_nodes] * node.final_price[stock] / tree.hours[0]
        bounds = np.zeros(len(stock)), np.full(len(stock), np.inf)
        more: Any = price, [], -node.final_level[stock], *bounds
        return tuple(map(np.append, parts, more))
