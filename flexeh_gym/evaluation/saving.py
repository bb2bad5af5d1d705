"""The reference costs for savings: idle stores, or the best dispatch without stores."""

from dataclasses import replace
from functools import lru_cache

from flexeh_gym.evaluation.hindsight import Hindsight, hindsight
from flexeh_gym.hub import Hub
from flexeh_gym.hub.summary import idle_beyond_stores
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["without_stores"]


def without_stores(task: TaskLike) -> Task:
    """The same days and prices on the hub without its stores.

    Its hindsight is the base from which studies measure what storage saves. The task's
    setting `without_stores` may give that hub other devices in their place.
    """
    found = load_task(task)
    name = f"{found.name} without stores"
    return replace(found, name=name, hub=found.hub_without_stores, without_stores=None)


@lru_cache(maxsize=16)
def no_store_hindsight(
    task: Task, split: str, episodes: int, limit: float | None, draws: int = 1
) -> Hindsight:
    """The best dispatch without stores, solved once for all results on the same episodes."""
    return hindsight(without_stores(task), split, episodes, draws=draws, time_limit=limit)


def idle_base(hub: Hub) -> str:
    """The note that explains what "saving vs idle" is measured from on this hub."""
    text = "Saving vs idle is the share of the way from idle stores to hindsight."
    return " ".join([text, *idle_beyond_stores(hub)])
