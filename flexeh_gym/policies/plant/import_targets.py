"""The import target of each connection that has a demand charge."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flexeh_gym.hub import Hub
from flexeh_gym.hub.demand_charge import billing_series


def import_targets(hub: Hub, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The import above which the dispatch counts a demand charge, as `CONNECTION_allowance`.

    It is the largest of the policy's allowance, the peak so far and the charge's free part. With
    several charges, the lowest such value applies. If no charge applies in a period, the target is
    the import limit.

    Args:
        values: By name, for one period or for several: each allowance that the policy asks for,
            each peak at the period's start, whether each charge counts, and any availability.
    """
    targets = {}
    for name, connection in hub.charged.items():
        allowance = f"{name}_allowance"
        target = np.multiply(connection.import_mw, values.get(f"{name}_available", 1.0))
        for peak, charge in connection.peaks(name).items():
            paid_for = np.maximum(values[peak], charge.free_mw)
            counts = np.greater(values[billing_series(peak)[1]], 0)
            threshold = np.where(counts, np.maximum(values[allowance], paid_for), np.inf)
            target = np.minimum(target, threshold)
        targets[allowance] = target
    return targets
