"""A batch whose lanes play different tasks, for a vector environment over a list of them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numba.typed import List

from flexeh_gym.envs.batch import Batch
from flexeh_gym.envs.rules import Rules
from flexeh_gym.envs.stepping import ENDED, MIDNIGHT, step_lanes
from flexeh_gym.errors import InputError
from flexeh_gym.physics.compiler import Case, at_once, entry_point
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.task import Task

Tasks = TaskLike | Sequence[TaskLike]


def batch_of(
    tasks: Tasks,
    days: int | None,
    rules: Rules,
    size: int,
    threads: int = 1,
    readings: str | None = None,
) -> Batch:
    """The batch of a vector environment, for one task or a list of them."""
    listed: list[Any] = list(tasks) if isinstance(tasks, list | tuple) else [tasks]
    if not 0 < len(listed) <= size:
        raise InputError(f"A list of tasks must hold 1 to num_envs ({size}), not {len(listed)}.")
    keys = [task if isinstance(task, str | Task) else str(task) for task in listed]
    loaded = {
        key: load_task(task, days, readings)
        for key, task in dict(zip(keys, listed, strict=True)).items()
    }
    if len(loaded) == 1:
        return Batch(loaded[keys[0]], rules, size, threads, warns=True)
    if threads > 1:
        raise InputError("A list of tasks is stepped in one thread: leave threads at 1.")
    return Family([loaded[key] for key in keys], rules, size)


def _check_alike(members: Sequence[Batch], tasks: Sequence[Task]) -> None:
    """Refuse tasks that differ in the fields of their observations, actions or `info`."""
    first = members[0]
    for other in members[1:]:
        kinds = {
            "actions": (first.action_fields, other.action_fields),
            "observations": (first.layout.names, other.layout.names),
            "info": (first.info_names, other.info_names),
        }
        for kind, (own, theirs) in kinds.items():
            if own != theirs:
                apart = [n for n in (*own, *theirs) if (n in own) != (n in theirs)]
                how = f"only one has {', '.join(apart[:6])}" if apart else "their order differs"
                raise InputError(
                    f"The tasks {first.task.label} and {other.task.label} (places 0 and "
                    f"{tasks.index(other.task)} of the list) cannot share their {kind}: {how}."
                )


# The typed list is built in compiled functions, which are cached, unlike numba's list methods.
@entry_point(at_once)
def _listed(member: tuple) -> Any:
    return List([member])


@entry_point(at_once)
def _append(members: Any, member: tuple) -> None:
    members.append(member)


@entry_point(at_once)
def _step_members(
    members: Any, extended: Case, shared: tuple, out: np.ndarray, events: np.ndarray
) -> None:
    """Run `step_lanes` for each member. A Python call per member would cost more than its step."""
    for k in range(len(members)):
        fixed, lanes, own, seen, member_out = members[k]
        # A literal 0 would have the kernel compiled again, for that type.
        start: Any = np.int64(0)
        n = len(lanes)
        arguments: tuple = (*fixed, extended, *shared, own, seen, member_out, start, n)
        events[k] = step_lanes(*arguments)
        for j in range(len(member_out)):
            for i in range(n):
                out[j, lanes[i]] = member_out[j, i]


class Family(Batch):
    """A batch over a list of tasks: lane i plays `tasks[i % len(tasks)]`.

    Each distinct task has a member `Batch`. Only the methods that vector environments call are
    supported. `task`, `layout` and `length` are those of the first member.
    """

    def __init__(self, tasks: Sequence[Task], rules: Rules, size: int) -> None:
        self.listed, self.rules, self.size, self.lanes = tuple(tasks), rules, size, np.arange(size)
        numbers = {task: k for k, task in enumerate(dict.fromkeys(tasks))}
        self._owner = np.resize([numbers[task] for task in tasks], size)
        self._own = [np.flatnonzero(self._owner == k) for k in numbers.values()]
        self._place = np.zeros(size, int)
        self.members: list[Batch] = []
        for task, k in numbers.items():
            self.members.append(Batch(task, rules, len(self._own[k]), warns=not k))
            self.members[k].share_tables(self.members[0])
        _check_alike(self.members, tasks)
        for name in "task", "layout", "length", "info_names", "action_fields":
            setattr(self, name, getattr(self.members[0], name))
        for own in self._own:
            self._place[own] = np.arange(len(own))
        self.splits, self.episodes = np.full(size, "", object), np.zeros(size, np.int64)
        self._bind()

    def _bind(self) -> None:
        # The members' rows are consecutive in shared buffers, so that one copy moves them all.
        self._order, edges = np.concatenate(self._own), np.cumsum([*map(len, self._own)])[:-1]
        self._back, self._events = np.argsort(self._order), np.zeros(len(self.members), np.int64)
        self._taken, self._seen = np.zeros((self.size, len(self.action_fields))), self.new_obs()
        rows = np.split(self._taken, edges), np.split(self._seen, edges)
        self._rooms = list(zip(*rows, (m.new_out() for m in self.members), strict=True))
        # The kernel never writes the fields of the hub's settings, so once is enough.
        for member, (_, seen, _) in zip(self.members, self._rooms, strict=True):
            member._write_extras(member.lanes, seen)
        self._list_members()

    def _list_members(self) -> None:
        """Put the members' arrays in a typed list, if all use one compiled closed-form kernel."""
        self._compiled: Any = None
        kernels = {member._kernel for member in self.members}
        self._can_list = len(kernels) == 1 and kernels != {"general"}
        self._can_list &= self.rules.observation == "full"
        if self._can_list and self.members[0]._step.is_compiled:
            each = zip(self.members, self._own, self._rooms, strict=True)
            first, *others = ((m._fixed[:-1], own, *room) for m, own, room in each)
            self._compiled = _listed(first)
            for other in others:
                _append(self._compiled, other)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, episodes=state["episodes"].copy())
        self._bind()

    @property
    def tasks(self) -> tuple[Task, ...]:
        return self.listed

    def _parts(self, lanes: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Group `lanes` by member: its number, their positions in `lanes`, and its own lanes."""
        owners = self._owner[lanes]
        order = np.argsort(owners, kind="stable")
        for part in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(part):
                yield owners[part[0]], part, self._place[lanes[part]]

    def _gathered(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate(list(parts))[self._back]

    def ended(self) -> np.ndarray:
        return self._gathered(member.ended() for member in self.members)

    def values(self, name: str) -> np.ndarray:
        """A copy of the state field `name` across all lanes."""
        return self._gathered(member.values(name) for member in self.members)

    def seed(self, lanes: np.ndarray, seeds: Iterable[int]) -> None:
        given = list(seeds)
        for k, part, own in self._parts(lanes):
            self.members[k].seed(own, [given[i] for i in part])

    def start(self, lanes: np.ndarray, split: str, episodes: Any, obs: np.ndarray) -> np.ndarray:
        parts = list(self._parts(lanes))
        chosen = [episodes[part] if np.ndim(episodes) else episodes for _, part, _ in parts]
        # Validate first, so that an error leaves every lane unchanged.
        for (k, _, _), indices in zip(parts, chosen, strict=True):
            if indices is not None or not self.members[k].task.count(split):
                self.members[k].task.locate(split, 0 if indices is None else indices)
        for (k, part, own), indices in zip(parts, chosen, strict=True):
            seen = self._rooms[k][1]
            self.episodes[lanes[part]] = self.members[k].start(own, split, indices, seen)
            obs[lanes[part]] = seen[own]
        self.splits[lanes] = split
        return self.episodes[lanes]

    def observe(self, lanes: np.ndarray, obs: np.ndarray) -> None:
        for k, part, own in self._parts(lanes):
            self.members[k].observe(own, seen := self._rooms[k][1])
            obs[lanes[part]] = seen[own]

    def _step_compiled(self, out: np.ndarray) -> bool:
        first = self.members[0]
        extended, shared = first._fixed[-1], first._threads[0][len(first._fixed) :]
        _step_members(self._compiled, extended, shared, out, self._events)
        events = int(np.bitwise_or.reduce(self._events))
        if events & MIDNIGHT or self.rules.observe_forecast:
            moved = False
            for member, (_, seen, _), own in zip(
                self.members, self._rooms, self._events.tolist(), strict=True
            ):
                before = member._envelopes
                member.after_step(own, seen)
                moved |= member._envelopes is not before
            if moved:
                self._list_members()
        return bool(events & ENDED)

    def step(self, actions: np.ndarray, obs: np.ndarray, out: np.ndarray) -> bool:
        self.check_finite(actions)
        # With the default mode, `take` would write through a temporary buffer.
        actions.take(self._order, 0, self._taken, "clip")
        if self._compiled is None:
            ended = sum(m.step(*room) for m, room in zip(self.members, self._rooms, strict=True))
            np.hstack([member_out for _, _, member_out in self._rooms]).take(
                self._back, 1, out, "clip"
            )
            if self._can_list:
                self._list_members()
        else:
            ended = self._step_compiled(out)
        self._seen.take(self._back, 0, obs, "clip")
        return bool(ended)
