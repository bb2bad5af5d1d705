"""The `info` of a reset. It has the keys of a step's, as Minari and TorchRL demand."""

import numpy as np

from flexeh_gym.envs.batch import Batch


def write_start(batch: Batch, lanes: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Set the fields of `lanes` in `out`: the state as it starts, and all else 0."""
    out[:-1, lanes], states = 0.0, [field.name for field in batch.task.fields.states]
    for row, name in enumerate(batch.info_names):
        if name in states:
            out[row, lanes] = batch.values(name)[lanes]
    return out
