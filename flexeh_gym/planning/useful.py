"""Tightening a program's "no limit" bounds to the flows that its conditions can use."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from flexeh_gym.hub.useful import Range, useful_flows
from flexeh_gym.planning.node import Node

if TYPE_CHECKING:
    from flexeh_gym.planning.vectors import Vectors


def _rounded_up(value: float) -> float:
    """Round up to a power of √2, so that similar conditions share cached bounds and matrices."""
    if not 0 < abs(value) < math.inf:
        return value
    steps = 2 * math.log2(abs(value))
    return 2 ** (math.ceil(steps) / 2) if value > 0 else -(2 ** (math.floor(steps) / 2))


def _range(values: np.ndarray) -> Range:
    return -_rounded_up(-values.min()), _rounded_up(values.max())


@lru_cache(maxsize=4096)
def _bounds(
    node: Node,
    hours: float,
    loads: tuple[Range, ...],
    ranges: tuple[tuple[int, str, float, float], ...],
) -> np.ndarray:
    unit = node.unit_mw
    in_mw = {
        c: (low * unit, high * unit) for c, (low, high) in zip(node.carriers, loads, strict=True)
    }
    named = {}
    for column, key, low, high in ranges:
        scale = unit if key in ("low", "high") else 1.0
        named[node.names[column], key] = low * scale, high * scale
    useful, upper = useful_flows(node.parts, in_mw, named, hours), node.upper.copy()
    for column in node.open_ended:
        # The margin keeps a tightened bound from binding, and from meeting the lower bound.
        upper[column] = min(upper[column], 1.01 * useful[node.names[column]] / unit + 0.01)
    return upper


def useful_bounds(v: "Vectors") -> np.ndarray:
    """The node's upper bounds, with open-ended ones tightened for these conditions and state."""
    tree, node = v.tree, v.tree.node
    if not len(node.open_ended):
        return node.upper
    loads = v.sides[:, : len(node.carriers)]
    lowest, highest = loads.min(axis=0).tolist(), loads.max(axis=0).tolist()
    ranges = [(k, "high", 0.0, _rounded_up(v.upper[:, k].max())) for k in node.varying["high"]]
    ranges += [(k, "cost", -1.0, 0.0) for k in node.varying["cost"] if v.cost[:, k].min() < 0]
    for row, carrier in enumerate(node.carriers):
        ranges += [(k, carrier, *_range(v.entries[row, k])) for k in node.varying[row]]
    ranges += [(k, "low", *_range(v.lower[:, k])) for k in node.varying["low"]]
    for unit in node.ramps:
        ranges.append((unit.columns[0], "low", 0.0, _rounded_up(v.start[unit.columns[0]])))
    spans = tuple(
        (-_rounded_up(max(-low, 0.0)), _rounded_up(max(high, 0.0)))
        for low, high in zip(lowest, highest, strict=True)
    )
    return _bounds(node, float(tree.hours.min()), spans, tuple(ranges))
