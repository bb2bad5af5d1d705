"""The leaderboard: a folder of result files, each verified by replay before it is ranked."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from flexeh_gym.errors import FlexEHError, InputError, unknown
from flexeh_gym.evaluation.suites.scores import SuiteTable
from flexeh_gym.files.documents import parse
from flexeh_gym.leaderboard import records
from flexeh_gym.leaderboard.names import one_line
from flexeh_gym.leaderboard.ranks import Table, make_table
from flexeh_gym.leaderboard.records import Absence, Contest
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.leaderboard.suites import ranked_suite, read_suite, suite_files
from flexeh_gym.leaderboard.verification import Entry, verified
from flexeh_gym.releases.tasks import is_outdated
from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS
from flexeh_gym.tasks.load import TaskLike
from flexeh_gym.tasks.sites.catalogue import SITES
from flexeh_gym.tasks.task import LATE_MARK, Task


@dataclass(frozen=True, eq=False)
class Standings:
    """A board's verified tables and suites. `rejected` maps each file left out to the reason."""

    tables: tuple[Table, ...]
    rejected: Mapping[str, str]
    suites: tuple[SuiteTable, ...] = ()

    def suite(self, name: str, split: str = "test") -> SuiteTable:
        """The ranking of a suite. If the board has it on other episodes too, see `suites`."""
        found = [suite for suite in self.suites if (suite.name, suite.split) == (name, split)]
        if len(found) != 1:
            held = ", ".join(f"{suite.name} ({suite.split})" for suite in self.suites) or "none"
            raise InputError(
                f"The board has {len(found)} rankings of the suite {name} on {split} days. Its "
                f"`suites` are: {held}."
            )
        return found[0]

    def table(
        self,
        task: str,
        split: str | None = None,
        episodes: int | None = None,
        draws: int | None = None,
    ) -> Table:
        """Find a task's table.

        By default it is the test table with the most episodes, and then with the most draws. If
        the task has tables on several splits but none on test days, `split` must be given.
        """
        found = [table for table in self.tables if table.name == task]
        if not found:
            raise unknown("task", task, dict.fromkeys(table.name for table in self.tables))
        splits = {table.split for table in found}
        wanted = split or (found[0].split if len(splits) == 1 else "test")
        fitting = [
            table
            for table in found
            if table.split == wanted
            and episodes in (None, table.episodes)
            and draws in (None, table.draws)
        ]
        if not fitting:
            held = ", ".join(
                f"{t.episodes} {t.split} episodes" + (f" in {t.draws} draws" if t.draws > 1 else "")
                for t in found
            )
            raise InputError(
                f"The board has no such {wanted} table of {task}, but: {held}. Name one with "
                "split=, episodes= and draws=."
            )
        return max(fitting, key=lambda t: (not is_outdated(t.task), t.episodes, t.draws))


def order(contest: Contest) -> tuple[object, ...]:
    """The sort key of a table on a board."""
    named = BUILTIN_TASKS + SITES
    name = contest.task.removesuffix(LATE_MARK)
    place = named.index(name) if name in named else len(named)
    return place, contest.task, contest.days, contest.split != "test", -contest.episodes, contest


class Board:
    """The leaderboard in `folder`. In a new or empty folder, the first result creates it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        BoardStore(self.folder)  # refuses a folder that holds something else

    def __repr__(self) -> str:
        return f"Board({str(self.folder)!r})"

    def add(
        self,
        path: str | os.PathLike[str],
        task: TaskLike | None = None,
        *,
        overwrite: bool = False,
    ) -> Path:
        """Verify a result file, copy it into the board, and return the path of the copy.

        `task` is needed unless the result's task is built in, a measured site or on the board.
        """
        store = BoardStore(self.folder)
        try:
            header, actions = records.read_record(Path(path))
            found = store.task(header) if task is None else header.load_task(task)
            found = verified(header, actions, found).result.task
        except InputError as error:
            raise type(error)(f"{path}: {error}") from None
        target = store.path(header)
        with store.writing():
            if target.exists() and not overwrite:
                if target.read_bytes() == records.encode(header, actions):
                    return target
                raise InputError(
                    f"{self.folder} already has another result of {header.label} on "
                    f"{header.task}. Save yours under another name, or replace that one with "
                    "--force (overwrite=True in Python)."
                )
            if task is not None:
                store.save_task(header, found, task)
            store.save_result(header, actions, found)
        return target

    def standings(self, *, without: Collection[str] = ()) -> Standings:
        """Verify and rank all result files, except those in the table folders `without`."""
        store, rejected = BoardStore(self.folder), {}
        if not store.exists:
            raise InputError(f"There is no leaderboard in {self.folder}: run or add a result.")
        found: dict[Contest, tuple[Task, list[Entry], list[Absence]]] = {}
        for path in (path for path in store.files() if path.parent.name not in without):
            try:
                if path.suffix == ".json" and path.is_file():
                    absence = parse(Absence, path.read_bytes())
                    task = store.task(absence)
                    if task.fingerprint == absence.task_fingerprint:
                        found.setdefault(absence.contest, (task, [], []))[2].append(absence)
                else:
                    entry = store.entry(path)
                    contest, task = entry.header.contest, entry.result.task
                    found.setdefault(contest, (task, [], []))[1].append(entry)
            except FlexEHError as error:
                rejected[one_line(path.relative_to(self.folder).as_posix())] = one_line(str(error))
        tables = tuple(make_table(contest, *found[contest]) for contest in sorted(found, key=order))
        suites = []
        for path in suite_files(store):
            try:
                suites.append(ranked_suite(read_suite(path), tables))
            except FlexEHError as error:
                rejected[one_line(path.relative_to(self.folder).as_posix())] = one_line(str(error))
        return Standings(tables, rejected, tuple(suites))
