"""Pickling environments and SB3 models, which their own methods do in part or not at all."""

from typing import Any

import cloudpickle

from flexeh_gym.envs.batch import Batch
from flexeh_gym.policies.external.wrappers.layers import (
    held_state,
    is_layer,
    is_remote,
    is_sb3,
    restore,
)

# What an SB3 model holds for training alone.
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
    """Keeps a stack of wrappers whole, frozen as for scoring, and a model without its buffers."""

    def reducer_override(self, obj: Any) -> Any:
        if type(obj) is Batch:
            # Scoring starts its own episodes, and each batch's tables take megabytes.
            return Batch, (obj.task, obj.rules, obj.size)
        if is_layer(obj):
            if is_remote(obj):
                return _nothing, ()
            state = held_state(obj)
            state.pop("class_attributes", None)
        elif is_sb3(obj, "BaseAlgorithm"):
            state = {k: None if k in TRAINING_ONLY else v for k, v in vars(obj).items()}
        else:
            return super().reducer_override(obj)
        return _blank, (type(obj),), state, None, None, restore
