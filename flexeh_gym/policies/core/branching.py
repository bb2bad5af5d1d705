"""Letting a policy branch from its present state, without access to the real future."""

from typing import Any

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.vector import Branch
from flexeh_gym.errors import UnsupportedTaskError
from flexeh_gym.tasks.span import Span


class Brancher:
    """Makes branches from the state that a lane is in when it is called."""

    def __init__(self, batch: Batch, lane: int) -> None:
        self.__batch, self.__lane = batch, lane

    def __deepcopy__(self, memo: Any) -> "Brancher":
        return self

    def __call__(self, num_envs: int) -> Branch:
        if isinstance(self.__batch.task, Span):
            raise UnsupportedTaskError(
                "A branch runs to the end of an episode, so a policy can ask for one in `evaluate` "
                "and `attach`, but not in `simulate` or a `Controller`."
            )
        return Branch(self.__batch, self.__lane, num_envs)
