"""Geometry of the CHP's polygon, for the `full` action mode."""

import numpy as np

from flexeh_gym.physics.compiler import compiled
from flexeh_gym.physics.merit import clip, least, most


@compiled
def project(edges: np.ndarray, q: float, p: float) -> tuple[float, float]:
    """The point of the polygon nearest to (q, p)."""
    inside = len(edges) > 2
    best, best_q, best_p = np.inf, q, p
    for k in range(len(edges)):
        q0, p0, dq, dp = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        inside &= dq * (p - p0) >= dp * (q - q0)
        t = clip(((q - q0) * dq + (p - p0) * dp) / most(dq * dq + dp * dp, 1e-100), 0.0, 1.0)
        distance = (q0 + t * dq - q) ** 2 + (p0 + t * dp - p) ** 2
        if distance < best:
            best, best_q, best_p = distance, q0 + t * dq, p0 + t * dp
    return (q, p) if inside else (best_q, best_p)


@compiled
def lowest(edges: np.ndarray, axis: int, low: float, high: float, known: float) -> float:
    """The least heat (axis 0) or power (axis 1) with the other output in [low, high].

    `known` is a feasible value, which is returned if rounding leaves no edge in the range.
    """
    for k in range(len(edges)):
        start, step = edges[k, 1 - axis], edges[k, 3 - axis]
        first, last = 0.0, 1.0
        if step != 0.0:
            enter, leave = (low - start) / step, (high - start) / step
            first, last = most(least(enter, leave), 0.0), least(most(enter, leave), 1.0)
        elif not low <= start <= high:
            continue
        if first <= last:
            change = edges[k, 2 + axis]
            known = least(known, edges[k, axis] + least(first * change, last * change))
    return known
