"""The `info` of a reset. It has the keys of a step's, as Minari and TorchRL demand."""

import numpy as np

from flexeh_gym.envs.batch import Batch


def write_start(batch: Batch, lanes: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Set the fields of `lanes` in `out`: levels and switches as they start, and all else 0."""
    out[:-1, lanes] = 0.0
    for row, name in enumerate(batch.info_names):
        if name.endswith(("_level", "_on")):
            out[row, lanes] = batch.states[name][lanes]
    return out
