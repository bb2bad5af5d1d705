"""Day-ahead unit commitment on a forecast, in stages of about an hour."""

import numpy as np
from numpy.typing import ArrayLike

from flexeh_gym.hub import HubState
from flexeh_gym.planning.node import Node
from flexeh_gym.planning.problem import chain
from flexeh_gym.planning.stays import staged_series, stays_in
from flexeh_gym.tasks.series import Conditions

__all__ = ["commit", "even_edges"]


def even_edges(periods: int, stages: int = 24) -> np.ndarray:
    """The period indices that cut a day into `stages` stages of about equal length."""
    return np.unique(np.linspace(0, periods, stages + 1).round().astype(int))


def commit(
    node: Node,
    conditions: Conditions,
    hours: ArrayLike,
    edges: np.ndarray,
    state: HubState,
) -> np.ndarray:
    """Solve the unit commitment: on/off as periods by units, switching only at `edges`."""
    lengths = np.broadcast_to(hours, len(conditions))
    stages = np.add.reduceat(lengths, edges[:-1])
    means = {
        name: np.add.reduceat(values * lengths, edges[:-1]) / stages
        for name, values in vars(conditions[:]).items()
    }
    begins = lengths.cumsum() - lengths
    for name, load in node.hub.flexible_loads.items():
        stays = stays_in(name, load, vars(conditions), begins)
        means |= staged_series(name, load, stays, begins[edges[:-1]], stages)
    on = chain(node, tuple(stages)).commit(Conditions.of(means), state).on
    assert on is not None, "Without a time limit there is always a schedule."
    return np.repeat(on, np.diff(edges), axis=0)
