"""The formats of a board's records: result files, and notes on runs that gave no result."""

import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field, SerializerFunctionWrapHandler, model_serializer

from flexeh_gym.checks import whole
from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import finite_or_none
from flexeh_gym.files.archives import byte_planes, opened, pack
from flexeh_gym.files.documents import Document, parse
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.fields import ACTION_MODES, MOST_ACTIONS
from flexeh_gym.leaderboard.credits import MAX_STEPS, Credits, checked_text
from flexeh_gym.leaderboard.names import checked_name, labelled, one_line, slug
from flexeh_gym.releases.results import STAMP
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS
from flexeh_gym.tasks.days import MAX_DAYS
from flexeh_gym.tasks.load import TaskLike, load_site, load_task
from flexeh_gym.tasks.sites.catalogue import SITES
from flexeh_gym.tasks.task import LATE_MARK, MAX_DRAWS, Task

TOTALS = ("cost", "unserved_mwh", "dumped_mwh", "spilled_mwh")
SCORES = ("regret_pct", "variable_regret_pct", "spill_pct")
_ACTIONS = "actions.f32"
_PACKAGES = ("flexeh-gym", "numpy", "numba", "cvxpy", "clarabel", "piqp")

Name = Annotated[str, AfterValidator(lambda name: checked_name("policy or task", name))]
Line = Annotated[str, AfterValidator(one_line)]
Credit = Annotated[str, AfterValidator(lambda text: checked_text("An author or a link", text))]
Count = Annotated[int, Field(ge=0)]
# Keys that were added to the format later. They are left out at these defaults, so that the
# checksum of an older file stays valid.
_OPTIONAL_KEYS = {
    "draws": 1,
    "model_gradients": False,
    "model_based": False,
    "time_limit": None,
    "author": None,
    "code_url": None,
    "training_steps": None,
}


class Contest(NamedTuple):
    """What identifies a table: a task and its episodes. Results are compared only within one."""

    task: str
    task_fingerprint: str
    days: int
    split: str
    episodes: int
    draws: int = 1

    @property
    def folder(self) -> str:
        """Its folder among a board's results."""
        length = f"+{self.days}days" if self.days > 1 else ""
        draws = f"+{self.draws}draws" if self.draws > 1 else ""
        return f"{slug(self.task)}+{self.split}+{self.episodes}{length}{draws}"


class Key(Document):
    """What identifies one result: the task, the episodes, the policy and its training seed."""

    task: Name
    task_fingerprint: Annotated[str, Field(pattern="^[0-9a-f]{64}$")]
    days: Annotated[int, Field(ge=1, le=MAX_DAYS)]
    split: Literal["test", "validation", "train", "all"]
    episodes: Annotated[int, Field(ge=1)]
    policy: Name
    guard: bool
    training_seed: Annotated[int, Field(ge=0, lt=2**64)] | None
    draws: Annotated[int, Field(ge=1, le=MAX_DRAWS)] = 1

    @model_serializer(mode="wrap")
    def _without_unset_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        defaults = _OPTIONAL_KEYS.items()
        return {key: value for key, value in dump(self).items() if (key, value) not in defaults}

    @property
    def readings(self) -> str:
        """The task's readings, which its name on the board states."""
        return "previous" if self.task.endswith(LATE_MARK) else "present"

    @property
    def plain_task(self) -> str:
        """The task's name without the mark for late readings."""
        return self.task.removesuffix(LATE_MARK)

    def load_task(self, given: TaskLike | None = None) -> Task:
        """Load the `given` task with this result's episode length and readings.

        By default it is the built-in task or measured site that the result names.
        """
        if given is None:
            # The name comes from a file, so it is never opened as a path.
            if self.plain_task in SITES:
                given = load_site(self.plain_task)
            elif self.plain_task in BUILTIN_TASKS:
                given = self.plain_task
            else:
                raise InputError(f"Its task, {self.task}, is not built in: name it with --task.")
        return load_task(given, self.days, self.readings)

    @property
    def contest(self) -> Contest:
        """The table that it belongs in."""
        return Contest(
            self.task, self.task_fingerprint, self.days, self.split, self.episodes, self.draws
        )

    @property
    def stem(self) -> str:
        """Its file's name, without the ending."""
        guard = "+guard" if self.guard else ""
        seed = "" if self.training_seed is None else f"+seed{self.training_seed}"
        return f"{slug(self.policy)}{guard}{seed}"

    @property
    def label(self) -> str:
        """The policy's name with its guard and seed."""
        marks = ["guard"] if self.guard else []
        marks += [] if self.training_seed is None else [f"seed {self.training_seed}"]
        return labelled(self.policy, marks)


class Absence(Key):
    """A run that gave no result."""

    status: Literal["unsupported", "failed"]
    reason: Line


class Header(Key):
    """Everything in a result file except its actions. Its figures are unverified claims."""

    periods: Annotated[int, Field(ge=1)]
    action_mode: Literal["storage", "quantile", "full"]
    oracle: bool
    seed: Count
    policy_fingerprint: str | None
    versions: dict[str, str]
    seconds_per_decision: Annotated[float, Field(ge=0)] | None
    fallbacks: Count
    remarks: list[Line]
    scores: dict[str, float | None]
    totals: dict[str, list[float]]
    checksum: str = ""
    model_gradients: bool = False
    model_based: bool = False
    time_limit: Annotated[float, Field(ge=0)] | None = None
    author: Credit | None = None
    code_url: Credit | None = None
    training_steps: Annotated[int, Field(ge=0, le=MAX_STEPS)] | None = None

    @property
    def credits(self) -> Credits:
        """The author, the link to the code and the training steps."""
        return Credits(self.author, self.code_url, self.training_steps)

    def with_credits(self, credits: Credits) -> "Header":
        """A copy in which the fields that `credits` states replace this header's own."""
        return self.model_copy(update=credits.stated)


def is_builtin(task: Task) -> bool:
    """Whether `task` is the built-in task of its name, at any length of episode."""
    name = task.name
    return name in BUILTIN_TASKS and load_task(name, task.days).fingerprint == task.fingerprint


def task_label(task: Task) -> str:
    """A task's name on a board. A changed built-in task must not pass for the original."""
    if task.readings == "previous":
        return checked_name("task", task_label(task.with_present_readings) + LATE_MARK)
    name = checked_name("task", task.label if task.measured_site else task.name)
    if name.endswith(LATE_MARK):
        raise InputError(f"The task {name} has present readings. Give it another name.")
    return f"{name} (changed)" if name in BUILTIN_TASKS and not is_builtin(task) else name


def key_of(
    task: Task,
    split: str,
    episodes: int,
    policy: str,
    guard: bool,
    training_seed: int | None,
    draws: int = 1,
) -> Key:
    """Build and validate the `Key` of a run."""
    if training_seed is not None:
        training_seed = whole("training_seed", training_seed, 0, 2**64 - 1)
    fields = {
        "task": task_label(task),
        "task_fingerprint": task.fingerprint,
        "days": task.days,
        "split": split,
        "episodes": episodes,
        "policy": checked_name("policy", policy),
        "guard": guard,
        "training_seed": training_seed,
        "draws": draws,
    }
    return Key.model_validate(fields)


def totals_of(result: Result) -> dict[str, np.ndarray]:
    """Each episode's figures, as a result file names them."""
    own = {name: getattr(result, name) for name in TOTALS}
    return own | {"hindsight_cost": result.hindsight.cost}


def checksum(header: Header, actions: np.ndarray) -> str:
    """A hash of the whole file, which detects damage and careless edits. It is not a signature."""
    content = json.dumps(header.model_dump(exclude={"checksum"}), sort_keys=True)
    return fingerprint(content, np.ascontiguousarray(actions, "<f4").tobytes())


def header_of(key: Key, result: Result, policy_fingerprint: str | None = None) -> Header:
    """The header of `result`'s file."""
    fields = key.model_dump() | {
        "periods": result.actions.shape[1],
        "action_mode": result.action_mode,
        "oracle": bool(result.oracle),
        "model_gradients": bool(result.model_gradients),
        "model_based": bool(result.model_based),
        "time_limit": result.time_limit,
        "seed": result.seed,
        "policy_fingerprint": policy_fingerprint,
        "versions": {"python": platform.python_version()}
        | {p: version(p) for p in _PACKAGES}
        | STAMP,
        "seconds_per_decision": finite_or_none(result.seconds_per_decision),
        "fallbacks": int(result.fallbacks),
        "remarks": [str(remark) for remark in result.given_remarks],
        "scores": {name: finite_or_none(getattr(result, name)) for name in SCORES},
        "totals": {name: values.tolist() for name, values in totals_of(result).items()},
    }
    return Header.model_validate(fields)


def encode(header: Header, actions: np.ndarray) -> bytes:
    """A result file's bytes."""
    sealed = header.model_copy(update={"checksum": checksum(header, actions)})
    return pack(
        sealed.model_dump_json(), {_ACTIONS: byte_planes(actions.transpose(2, 0, 1), "<f4")}
    )


def read_record(path: Path) -> tuple[Header, np.ndarray]:
    """A result file's header and actions, unverified."""
    with opened(path) as archive:
        header = parse(Header, archive.header())
        # The width of an action depends on the hub, so it is inferred from the member's size.
        # The replay checks that it fits the task.
        episodes = header.episodes * header.draws
        width = archive.size(_ACTIONS) // (4 * episodes * header.periods)
        width = min(max(width, len(ACTION_MODES[header.action_mode])), MOST_ACTIONS)
        shape = width, episodes, header.periods
        return header, archive.array(_ACTIONS, "<f4", shape).transpose(1, 2, 0).copy()
