"""The `info` of a reset. It has the same keys as a step's, which Minari and TorchRL require."""

import numpy as np

from flexeh_gym.envs.batch import Batch


def write_start(batch: Batch, lanes: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Write the initial state of `lanes` into `out`, with 0 in all other fields of `info`."""
    out[:-1, lanes], states = 0.0, [field.name for field in batch.task.fields.states]
    for row, name in enumerate(batch.info_names):
        if name in states:
            out[row, lanes] = batch.values(name)[lanes]
    return out
