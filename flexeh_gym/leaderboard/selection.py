"""Reading one table from a board or from result files, without running any policy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from flexeh_gym.errors import InputError, unknown
from flexeh_gym.evaluation.hindsight import hindsight_of, search_seconds
from flexeh_gym.leaderboard import records
from flexeh_gym.leaderboard.names import labelled, slug
from flexeh_gym.leaderboard.ranks import Table, make_table
from flexeh_gym.leaderboard.records import Contest, Header
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.leaderboard.verification import Entry, verified
from flexeh_gym.tasks.load import TaskLike


@dataclass(frozen=True, eq=False)
class StoredResult:
    """A result file that has been read, but not yet verified."""

    path: Path
    header: Header
    actions: np.ndarray

    @classmethod
    def read(cls, path: Path) -> "StoredResult":
        """Read a result file. An error names the file."""
        try:
            return cls(path, *records.read_record(path))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None


def describe(contest: Contest) -> str:
    """A table's task and episodes, for a message."""
    return (
        f"{contest.task} ({contest.episodes} {contest.split} episodes of {contest.days} day(s), "
        f"{contest.draws} draw(s), fingerprint {contest.task_fingerprint[:8]})"
    )


def _result_files(store: BoardStore) -> list[Path]:
    if not store.exists:
        raise InputError(f"There is no leaderboard in {store.folder}.")
    return [path for path in store.files() if path.suffix == ".zip"]


def task_names(store: BoardStore) -> list[str]:
    """The names of a board's tasks, from one result file in each folder."""
    samples = {path.parent: path for path in _result_files(store)}
    return list(dict.fromkeys(StoredResult.read(path).header.task for path in samples.values()))


def board_results(store: BoardStore, task: str, split: str) -> list[StoredResult]:
    """A board's results on one split of one task. The files of other tasks are not opened."""
    start = f"{slug(task)}+{split}+"
    paths = [path for path in _result_files(store) if path.parent.name.startswith(start)]
    return [StoredResult.read(path) for path in paths]


def largest_table(results: Sequence[StoredResult], wanted: dict[str, int]) -> list[StoredResult]:
    """The results of the table with the most episodes, and then the most draws.

    Args:
        wanted: The values that the table must have for any of "episodes", "days" and "draws".
    """
    held = sorted({result.header.contest for result in results})
    fitting = [c for c in held if all(getattr(c, key) == value for key, value in wanted.items())]
    if not fitting:
        raise InputError(f"No such table is stored. There is: {'; '.join(map(describe, held))}.")
    if len({(contest.task_fingerprint, contest.days) for contest in fitting}) > 1:
        raise InputError(
            "The results are for different versions of the task, or for episodes of different "
            f"lengths, which --days tells apart: {'; '.join(map(describe, fitting))}."
        )
    chosen = max(fitting, key=lambda contest: (contest.episodes, contest.draws))
    return [result for result in results if result.header.contest == chosen]


def _distinct(results: Sequence[StoredResult]) -> list[StoredResult]:
    """Drop copies of a file, and refuse results that cannot share a table."""
    first, found = results[0], dict[str, StoredResult]()
    for result in results:
        if result.header.contest != first.header.contest:
            raise InputError(
                f"One figure shows one task and one set of episodes, but {first.path} is for "
                f"{describe(first.header.contest)}, and {result.path} is for "
                f"{describe(result.header.contest)}."
            )
        earlier = found.setdefault(result.header.stem, result)
        if earlier.header != result.header:
            raise InputError(
                f"{earlier.path} and {result.path} are both results of {result.header.label}. "
                "Save each with its own name or training seed."
            )
    return list(found.values())


def _entries_of(table: Table, entries: Sequence[Entry], policies: Sequence[str]) -> list[Entry]:
    """The entries of the rows that `policies` name, with or without their marks."""
    chosen = []
    for name in policies:
        rows = [
            row
            for row in table.rows
            if name in (row.policy, row.label, labelled(row.policy, row.results[0].marks))
        ]
        if not rows:
            raise unknown("stored policy", name, [row.label for row in table.rows])
        chosen += [result for row in rows for result in row.results]
    return [entry for entry in entries if entry.result in chosen]


def verified_table(
    results: Sequence[StoredResult],
    store: BoardStore | None = None,
    task: TaskLike | None = None,
    policies: Sequence[str] = (),
) -> Table:
    """Verify results on the same episodes by replay, and rank them.

    A file that does not verify is an error, since a figure without it would mislead.

    Args:
        store: The board that holds a copy of their task, if there is one.
        task: Their task, unless it is built in or on that board.
        policies: The rows to keep. By default all are kept.
    """
    results = _distinct(results)
    header, entries = results[0].header, []
    try:
        found = store.task(header) if store and task is None else header.load_task(task)
    except InputError as error:
        raise InputError(f"{results[0].path}: {error}") from None
    # As on a board, all rows share one hindsight, which gets the longest of their time limits.
    limits = [result.header.time_limit for result in results]
    limit = max(limits, key=partial(search_seconds, found.days))
    optimum = partial(store.optimum if store else hindsight_of, time_limit=limit)
    for result in results:
        try:
            entries.append(verified(result.header, result.actions, found, optimum))
        except InputError as error:
            raise type(error)(f"{result.path}: {error}") from None
    table = make_table(header.contest, entries[0].result.task, entries)
    if policies:
        table = make_table(header.contest, table.task, _entries_of(table, entries, policies))
    return table
