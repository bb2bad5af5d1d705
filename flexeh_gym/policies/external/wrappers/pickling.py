"""Pickling wrapped environments and SB3 models, whose own pickling drops or refuses parts."""

from typing import Any

import cloudpickle

from flexeh_gym.envs.batch import Batch
from flexeh_gym.policies.external.wrappers.layers import (
    frozen_state,
    is_layer,
    is_remote,
    is_sb3,
    restore,
)

# The attributes of an SB3 model that only training needs.
TRAINING_ONLY = (
    "replay_buffer",
    "rollout_buffer",
    "_logger",
    "ep_info_buffer",
    "ep_success_buffer",
)


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _nothing() -> None:
    return None


class LayerPickler(cloudpickle.Pickler):
    """Pickles wrappers with frozen statistics, and SB3 models without their training buffers."""

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is Batch:
            # Scoring starts its own episodes, and each batch's tables take megabytes.
            return Batch, (obj.task, obj.rules, obj.size)
        if is_layer(obj):
            if is_remote(obj):
                return _nothing, ()
            state = frozen_state(obj)
            state.pop("class_attributes", None)
        elif is_sb3(obj, "BaseAlgorithm"):
            state = {k: None if k in TRAINING_ONLY else v for k, v in vars(obj).items()}
        else:
            return super().reducer_override(obj)
        return _blank, (type(obj),), state, None, None, restore
