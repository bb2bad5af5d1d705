"""The layout of a board's folder, and reading and writing its files."""

import os
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.hindsight import Hindsight, hindsight_of, search_seconds
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.files.documents import Document, parse
from flexeh_gym.files.locks import locked
from flexeh_gym.leaderboard import records
from flexeh_gym.leaderboard.names import slug
from flexeh_gym.leaderboard.records import Absence, Contest, Header, Key
from flexeh_gym.leaderboard.snapshots import encode_task, read_task
from flexeh_gym.leaderboard.verification import Entry, VerificationError, verified
from flexeh_gym.releases.tasks import explain_fingerprint, other_reading, with_correction_note
from flexeh_gym.releases.tasks_0_3 import reread
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS
from flexeh_gym.tasks.load import TaskLike, load_task
from flexeh_gym.tasks.sites.catalogue import SITES, is_downloaded
from flexeh_gym.tasks.task import Task

_MARKER = "board.json"
_WAIT_SECONDS = 60.0
_PRIVATE = "# These files give away the measurements of a downloaded site. Share scores only."


class BoardStore:
    """Reads and writes a board's folder, and caches its tasks and their hindsight optima."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._tasks: dict[Contest, Task] = {}
        self._optima: dict[tuple[object, ...], Hindsight] = {}
        self._limits: dict[Path, float | None] = {}
        if self.exists:
            try:
                parse(Document, (folder / _MARKER).read_bytes())
            except InputError as error:
                raise InputError(f"{folder / _MARKER}: {error}") from None
        elif folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
            raise InputError(
                f"{folder} exists and is not a leaderboard: it has no {_MARKER}. Name a new or "
                "empty folder."
            )

    @property
    def exists(self) -> bool:
        """Whether the board has been created."""
        return (self.folder / _MARKER).is_file()

    def files(self) -> list[Path]:
        """Every result file and failure note. Hidden files are unfinished writes."""
        return sorted(p for p in (self.folder / "results").rglob("[!.]*") if not p.is_dir())

    def path(self, key: Key, ending: str = "zip") -> Path:
        """The path of a result file, or with "json" that of the note on its absence."""
        return self.folder / "results" / key.contest.folder / f"{key.stem}.{ending}"

    def _task_path(self, key: Key) -> Path:
        return self.folder / "tasks" / f"{slug(key.task)}+{key.task_fingerprint[:12]}.zip"

    def _check_source(self, task: Task, source: str, key: Key) -> Task:
        """Compare the board's copy of a task with its task file, if that is still there."""
        try:
            if not (self.folder / source).is_file():
                return task
            now = load_task(self.folder / source, task.days, task.readings)
        except (InputError, OSError):
            # Its data files may not be on this machine. The copy stands in for them.
            return task
        if remark := explain_fingerprint(now, task.fingerprint):
            return with_correction_note(task, remark)
        if now.fingerprint != task.fingerprint:
            # A note on a failed run has no version, but belongs with its table's results.
            release = key.versions.get("flexeh-gym") if isinstance(key, Header) else "0.3.0"
            if release in ("0.2.0", "0.3.0") and (remark := reread(now)):
                return with_correction_note(task, remark)
            raise VerificationError(
                f"The task file {source} has changed since this result was made. Run the policy "
                f"again with --update, or restore the file.{other_reading(now)}"
            )
        return task

    def _load_task(self, key: Key) -> Task:
        if key.plain_task in BUILTIN_TASKS:
            return key.load_task()
        if not (path := self._task_path(key)).exists():
            if key.plain_task in SITES:
                return key.load_task()
            raise InputError(
                f"Its task, {key.task}, is neither built in nor on this board in that version. "
                "Name the task file with --task (task= in Python)."
            )
        try:
            task, source = read_task(path)
        except InputError as error:
            raise InputError(f"The board's copy of its task, tasks/{path.name}: {error}") from None
        return task if source is None else self._check_source(task, source, key)

    def task(self, key: Key) -> Task:
        """The task that `key` names."""
        if key.contest not in self._tasks:
            self._tasks[key.contest] = self._load_task(key)
        return self._tasks[key.contest]

    def optimum(
        self,
        task: Task,
        split: str,
        indices: np.ndarray,
        time_limit: float | None = None,
        **how: Any,
    ) -> Hindsight:
        """The hindsight of a split's first episodes. `how` is passed on to `hindsight_of`."""
        key = task.fingerprint, split, indices.tobytes(), time_limit
        if key not in self._optima:
            self._optima[key] = hindsight_of(task, split, indices, time_limit=time_limit, **how)
        return self._optima[key]

    def _time_limit(self, folder: Path, days: int) -> float | None:
        """The longest time limit for hindsight among a table's results. All its rows use it."""
        if folder not in self._limits:
            limits = []
            for path in folder.glob("[!.]*.zip"):
                with suppress(InputError):
                    limits.append(records.read_record(path)[0].time_limit)
            self._limits[folder] = max(limits, key=partial(search_seconds, days), default=None)
        return self._limits[folder]

    def key(self, path: Path) -> Key:
        """Read the `Key` of one of the `files`."""
        if path.suffix == ".json":
            return parse(Absence, path.read_bytes())
        return records.read_record(path)[0]

    def entry(self, path: Path) -> Entry:
        """Verify one of the result files."""
        header, actions = records.read_record(path)
        task = self.task(header)
        limit = self._time_limit(path.parent, task.days) if task.fields.mixed_integer else None
        entry = verified(header, actions, task, partial(self.optimum, time_limit=limit))
        entry = replace(entry, result=replace(entry.result, time_limit=limit))
        # A copy under a second name would count twice.
        if path != self.path(header):
            raise InputError("It is not where it belongs; add it with `flexeh leaderboard add`.")
        return entry

    def _inside(self, path: Path) -> Path:
        # A board may come from anyone, and a link in it could point at any of the user's files.
        if not path.resolve().is_relative_to(self.folder.resolve()):
            raise InputError(f"{path} is a link to a place outside the board; remove it.")
        return path

    def writing(self) -> AbstractContextManager[None]:
        """Lock the board against other processes' writes."""
        self._inside(self.folder / ".lock")
        return locked(self.folder, f"Another process is writing to {self.folder}.", _WAIT_SECONDS)

    def write(self, path: Path, content: bytes | str) -> None:
        """Write one of the board's files, and create the board if it is the first."""
        if not self.exists:
            write_atomic(self._inside(self.folder / _MARKER), Document().model_dump_json() + "\n")
        write_atomic(self._inside(path), content)

    def remove(self, path: Path) -> None:
        """Remove one of the board's files, if it is there."""
        self._inside(path).unlink(missing_ok=True)

    def save_task(self, key: Key, task: Task, given: TaskLike) -> None:
        """Store a copy of `task`, as loaded from `given`, unless it can be loaded by its name."""
        path, source = self._task_path(key), None
        if task.measured_site and task.measured_site.name == key.plain_task:
            return
        if key.plain_task in BUILTIN_TASKS or (isinstance(given, Task) and path.exists()):
            return
        if not isinstance(given, Task) and given not in BUILTIN_TASKS:
            # The file's own link is not followed: its data paths are relative to where it is named.
            file, here = Path(given).parent.resolve() / Path(given).name, self.folder.resolve()
            if file.drive == here.drive:
                source = Path(os.path.relpath(file, here)).as_posix()
        if is_downloaded(task):
            self._keep_out_of_git(path)
        content = encode_task(task, source)
        if not path.is_file() or path.read_bytes() != content:
            self.write(path, content)

    def _keep_out_of_git(self, path: Path) -> None:
        """List a file that gives downloaded data away in the .gitignore of its folder."""
        ignore = self._inside(path.with_name(".gitignore"))
        lines = ignore.read_text(encoding="utf-8").splitlines() if ignore.is_file() else [_PRIVATE]
        if path.name not in lines:
            self.write(ignore, "\n".join([*lines, path.name]) + "\n")

    def save_result(self, header: Header, actions: np.ndarray, task: Task) -> None:
        """Store a result on `task`, and remove the notes on its earlier failures."""
        if is_downloaded(task):
            self._keep_out_of_git(self.path(header))
        self.write(self.path(header), records.encode(header, actions))
        self.remove(self.path(header, "json"))
        if header.training_seed is not None:
            # A learned policy that fails to load is recorded before its seeds and guard are known.
            for guard in {header.guard, False}:
                unseeded = header.model_copy(update={"training_seed": None, "guard": guard})
                self.remove(self.path(unseeded, "json"))

    def save_absence(self, absence: Absence) -> None:
        """Store why a run gave no result."""
        self.write(self.path(absence, "json"), absence.model_dump_json(indent=1) + "\n")
