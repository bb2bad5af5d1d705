"""The names that `Layout` and its parts had up to version 0.3.0, which pickles refer to."""

from flexeh_gym.hub.layout import ACTION_MODES, INFO, MOST_ACTIONS, action_position
from flexeh_gym.hub.layout import Layout as Fields
from flexeh_gym.hub.quantities import Field, further_series

__all__ = [
    "ACTION_MODES",
    "INFO",
    "MOST_ACTIONS",
    "Field",
    "Fields",
    "action_position",
    "further_series",
]
