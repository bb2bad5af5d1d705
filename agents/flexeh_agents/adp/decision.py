"""Choosing a period's decision: the least immediate cost plus cost to go."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from flexeh_agents.adp.kernel import RISES, dispatch, probe
from flexeh_agents.adp.states import StateVectors
from flexeh_gym import Site, SolverError
from flexeh_gym.physics.general.tables import compile_hub

# Maps post-decision states, of shape (rows, states, parts), and their rows' indices to costs to go.
CostToGo = Callable[[np.ndarray, np.ndarray | slice], np.ndarray]


class Decision(NamedTuple):
    """For each row: the set points, the state `after`, the period's cost and the cost to go."""

    wanted: np.ndarray
    after: np.ndarray
    cost: np.ndarray
    value: np.ndarray


class Decider:
    """Solves one period under a cost to go. A row of `slots` holds its series, then its state.

    Args:
        peak_sizes: The typical size of each peak, in MW.
        steps: The number of linear pieces in a store's power range on either side of idle.
    """

    def __init__(self, site: Site, peak_sizes: np.ndarray, steps: int) -> None:
        actions, self.vectors = site.fields.actions(), StateVectors(site)
        self.model = compile_hub(site.fields, site.shortage_price, site.step_hours)
        self._shape = np.array(peak_sizes, float), steps
        self._probes = 1 + 2 * (steps * len(self.vectors.levels) + len(self.vectors.inputs))
        self._probes += len(RISES) * len(peak_sizes)
        self._parts, self._actions = len(site.fields.states), len(actions)
        self._switches = np.array([actions.index(name) for name in site.fields.binary], int)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.3.0 pickled other tables, so everything derived from the hub is rebuilt.
        model, (*_, sizes, steps) = state["model"], state["_shape"]
        site: Any = SimpleNamespace(
            fields=model.fields,
            hub=model.fields.hub,
            shortage_price=model.shortage_price,
            step_hours=model.hours,
        )
        Decider.__init__(self, site, sizes, steps)

    def __call__(self, slots: np.ndarray, cost_to_go: CostToGo) -> Decision:
        """The best decision for each row. Units are switched one at a time while that pays."""
        sizes, steps = self._shape
        program, rows = self.model.new_program(), np.arange(len(slots))
        probes = np.empty((len(slots), self._probes, self._parts))
        probe(program, slots, sizes, steps, probes)
        values = cost_to_go(probes, slice(None)).astype(float)

        def tried(rows: np.ndarray, wanted: np.ndarray) -> Decision:
            after, cost = np.empty((len(rows), self._parts)), np.empty(len(rows))
            dispatch(program, slots, sizes, steps, values, rows, wanted, after, cost)
            return Decision(wanted, after, cost, cost_to_go(after[:, None], rows)[:, 0] * 1.0)

        wanted, state = np.zeros((len(slots), self._actions)), slots[:, -self._parts :]
        wanted[:, self._switches] = state[:, self.vectors.on]
        best, free = tried(rows, wanted), state[:, self.vectors.holds] <= 0
        while free.any():
            rows, units = free.nonzero()
            wanted, flipped = best.wanted[rows], (np.arange(len(rows)), self._switches[units])
            wanted[flipped] = 1 - wanted[flipped]
            other, totals = tried(rows, wanted), np.full(free.shape, np.inf)
            totals[rows, units] = other.cost + other.value
            # Rounding, which depends on the batch size, must not decide a tie.
            rounding = 1e-9 * np.abs(best.value)
            better = totals.min(axis=1) < best.cost + best.value - rounding
            taken = better[rows] & (units == totals.argmin(axis=1)[rows])
            for mine, theirs in zip(best, other, strict=True):
                mine[rows[taken]] = theirs[taken]
            free[~better], free[rows[taken], units[taken]] = False, False
        if np.isinf(best.cost).any():
            raise SolverError("A period could not be dispatched.")
        return best
