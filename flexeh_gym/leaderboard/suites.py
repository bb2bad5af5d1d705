"""A board's suites: which tables form each, and their ranking."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.suites.members import Suite
from flexeh_gym.evaluation.suites.scores import SiteCosts, SuiteTable, suite_table
from flexeh_gym.files.documents import Document, parse
from flexeh_gym.leaderboard.ranks import Table
from flexeh_gym.leaderboard.records import Contest, Name
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.tasks.task import Task


class Member(BaseModel):
    """One site of a suite: its source, and the fields of its table's `Contest`."""

    model_config = Document.model_config
    source: Name
    task: Name
    task_fingerprint: str
    days: int
    split: Literal["test", "validation", "train", "all"]
    episodes: int
    draws: int

    @property
    def contest(self) -> Contest:
        """The table of its results."""
        return Contest(**self.model_dump(exclude={"source"}))


class StoredSuite(Document):
    """The file of a suite."""

    name: Name
    members: Annotated[list[Member], Field(min_length=1)]


def save_suite(store: BoardStore, suite: Suite, contests: Mapping[Task, Contest]) -> None:
    """Keep a suite on a board, in place of any earlier one of its name on as many episodes."""
    members = [
        Member(source=suite.sources[name], **contests[task]._asdict())
        for name, task in suite.tasks.items()
    ]
    stored = StoredSuite(name=suite.name, members=members)
    episodes = sum(member.episodes for member in members)
    name = members[0].contest._replace(task=stored.name, episodes=episodes).folder
    with store.writing():
        store.write(
            store.folder / "suites" / f"{name}.json", stored.model_dump_json(indent=1) + "\n"
        )


def suite_files(store: BoardStore) -> list[Path]:
    """The files of the board's suites."""
    return sorted((store.folder / "suites").glob("[!.]*.json"))


def read_suite(path: Path) -> StoredSuite:
    """Read one of the `suite_files`."""
    if not path.is_file():
        raise InputError("It is not a file.")
    return parse(StoredSuite, path.read_bytes())


def suite_folders(store: BoardStore) -> set[str]:
    """The folders of results that belong to a suite."""
    folders = set()
    for path in suite_files(store):
        # The standings name a file that cannot be read.
        with suppress(InputError):
            folders |= {member.contest.folder for member in read_suite(path).members}
    return folders


def _costs(table: Table) -> SiteCosts:
    results = {row.label: row.results for row in table.rows}
    return SiteCosts.of(results, {label: label for label in results})


def ranked_suite(suite: StoredSuite, tables: Sequence[Table]) -> SuiteTable:
    """Score a suite from a board's verified tables."""
    filled: Mapping[Contest, Table] = {table.contest: table for table in tables if table.rows}
    sites = {m.task: _costs(filled[m.contest]) for m in suite.members if m.contest in filled}
    sources = {member.task: member.source for member in suite.members}
    policies = list(dict.fromkeys(label for site in sites.values() for label in site.costs))
    return suite_table(suite.name, suite.members[0].split, sources, sites, policies)
