"""The bases that a saving is measured from: idle stores, or the best dispatch without stores."""

from dataclasses import replace
from functools import lru_cache

from flexeh_gym.evaluation.hindsight import Hindsight, hindsight
from flexeh_gym.hub import Hub, Store
from flexeh_gym.hub.assembly import STORES
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

__all__ = ["without_stores"]


def without_stores(task: TaskLike) -> Task:
    """The same days and prices on the hub without its stores.

    Its hindsight is the base from which studies measure what storage saves.
    """
    found = load_task(task)
    hub = replace(found.hub, **dict.fromkeys(STORES, Store(0, 0, 0)))  # type: ignore[arg-type]
    return replace(found, name=f"{found.name} without stores", hub=hub)


@lru_cache(maxsize=16)
def no_store_hindsight(task: Task, split: str, episodes: int, limit: float | None) -> Hindsight:
    """The best dispatch without stores, solved once for all results on the same episodes."""
    return hindsight(without_stores(task), split, episodes, time_limit=limit)


def idle_base(hub: Hub) -> str:
    """What the reader of a saving over `idle` must know of that base."""
    text = "Saving vs idle is the share of the way from idle stores to hindsight."
    if not hub.switches:
        return text
    state = "on" if hub.initial_chp.on else "off"
    return f"{text} That base also leaves the CHP {state}, so switching it counts as saving."
