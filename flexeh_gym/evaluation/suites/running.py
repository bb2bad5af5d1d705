"""Playing policies on every site of a suite, one site a job."""

import copy
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from typing import Any

from flexeh_gym.checks import whole
from flexeh_gym.errors import FlexEHError, InputError
from flexeh_gym.evaluation.hindsight import Progress, hindsight_of
from flexeh_gym.evaluation.result import labelled
from flexeh_gym.evaluation.runner import checked_limit, score
from flexeh_gym.evaluation.setup import set_up
from flexeh_gym.evaluation.statistics import finite_or_none
from flexeh_gym.evaluation.suites.members import Suite, SuiteLike, load_suite
from flexeh_gym.evaluation.suites.scores import SiteCosts, SuiteRow, SuiteTable, suite_table
from flexeh_gym.evaluation.summary import summary_of
from flexeh_gym.evaluation.workers import run_unordered
from flexeh_gym.files import formats
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.policies.registry import load_policy
from flexeh_gym.tasks.task import Task

__all__ = ["SuiteResult", "evaluate_suite"]


@dataclass(frozen=True)
class Settings:
    """The arguments of `evaluate` that every site of a suite is played with."""

    split: str = "test"
    episodes: int | None = None
    guard: bool | None = None
    action_mode: str | None = None
    draws: int = 1
    seed: int = 0
    time_limit: float | None = None

    def __post_init__(self) -> None:
        whole("seed", self.seed)
        checked_limit(self.time_limit)


@dataclass(frozen=True, eq=False)
class SiteRun:
    """A worker's result for one site: scores only, without actions or series.

    `summary` and `costs` are None if no policy has a result there.
    """

    site: str
    summary: dict[str, Any] | None
    costs: SiteCosts | None
    failures: Mapping[str, FlexEHError]


def _play_site(task: Task, players: Mapping[str, Policy], how: Settings, site: str) -> SiteRun:
    indices = task.indices(how.split, how.episodes, how.draws)
    running: dict[str, Any] = {"workers": 1, "scheduler": None, "progress": None}
    running |= {"seed": how.seed, "draws": how.draws, "time_limit": how.time_limit}
    results, failures = {}, {}
    try:
        optimum = hindsight_of(task, how.split, indices, time_limit=how.time_limit)
        for name, player in players.items():
            try:
                setup = set_up(
                    player, task, how.split, guard=how.guard, action_mode=how.action_mode
                )
                results[name] = score(setup, how.split, how.episodes, lambda _: optimum, **running)
            except FlexEHError as error:
                failures[name] = error
        if not results:
            return SiteRun(site, None, None, failures)
        summary = summary_of(task, how.split, how.seed, optimum, results, failures, True, how.draws)
    except FlexEHError as error:
        return SiteRun(site, None, None, dict.fromkeys(players, error))
    labels = {name: labelled(name, result.marks) for name, result in results.items()}
    costs = SiteCosts.of({name: [result] for name, result in results.items()}, labels)
    return SiteRun(site, summary, costs, failures)


def play_suite(
    suite: Suite,
    players_for: Callable[[Task], Mapping[str, Policy]],
    settings: Settings,
    workers: int | None,
    scheduler: str | None,
) -> Generator[SiteRun, None, None]:
    """Yield each site as soon as it has finished. Bad input is refused before any is played."""
    work = []
    for site, task in suite.tasks.items():
        try:
            task.indices(settings.split, settings.episodes, settings.draws)
        except InputError as error:
            raise InputError(f"{site}: {error}") from None
        work.append((partial(_play_site, task, players_for(task), settings), site))
    return run_unordered(work, workers, scheduler)


def _row_summary(row: SuiteRow) -> dict[str, Any]:
    return {
        "no_store_saving_pct": finite_or_none(row.no_store_saving_pct),
        "no_store_saving_ci_pct": list(map(finite_or_none, row.no_store_saving_ci_pct)),
        "by_source": {name: finite_or_none(value) for name, value in row.by_source.items()},
        "by_source_ci_pct": {
            name: list(map(finite_or_none, ends)) for name, ends in row.by_source_ci_pct.items()
        },
        "by_part": {name: finite_or_none(value) for name, value in row.by_part.items()},
        "rank": row.rank and list(row.rank),
        "oracle": row.oracle,
        "interval_doubt": row.interval_doubt,
        "missing": list(row.missing),
    }


@dataclass(frozen=True, eq=False, repr=False)
class SuiteResult:
    """What `evaluate_suite` returns. `table` has the scores, and `summary` every figure."""

    suite: Suite
    policies: tuple[str, ...]
    settings: Settings
    runs: dict[str, SiteRun] = field(default_factory=dict)

    def __repr__(self) -> str:
        lines = [f"<SuiteResult on {self.suite.name}: saving against no stores"]
        for row in self.table.rows:
            low, high = row.no_store_saving_ci_pct
            text = f"{row.no_store_saving_pct:.1f}% [{low:.1f}, {high:.1f}]"
            if row.missing:
                text = f"no result on {len(row.missing)} site(s); see `failures`"
            lines.append(f"{row.label}: {text}")
        return "\n  ".join(lines) + ">"

    @property
    def _finished(self) -> list[SiteRun]:
        return [self.runs[site] for site in self.suite.tasks if site in self.runs]

    @property
    def table(self) -> SuiteTable:
        """The policies' scores, ranks and paired differences."""
        costs = {run.site: run.costs for run in self._finished if run.costs}
        suite = self.suite
        return suite_table(suite.name, self.settings.split, suite.sources, costs, self.policies)

    @property
    def failures(self) -> dict[str, Mapping[str, FlexEHError]]:
        """For each site on which policies failed, their errors."""
        return {run.site: run.failures for run in self._finished if run.failures}

    def summary(self) -> dict[str, Any]:
        """The scores and each site's episode totals, as plain data for a JSON file."""
        table = self.table
        rows = {row.policy: row for row in table.rows}
        return {
            "format": formats.SUITE_EVALUATION.number,
            "version": version("flexeh-gym"),
            "suite": table.name,
            "split": table.split,
            "seed": self.settings.seed,
            "ranked_by": "no_store_saving_pct",
            "sources": dict(table.sources),
            "unfinished": [site for site in table.sources if site not in self.runs],
            "left_out": list(table.left_out),
            "policies": {name: _row_summary(rows[name]) for name in self.policies},
            "differences": [
                {
                    "first": first,
                    "second": second,
                    "no_store_saving_pct": gap,
                    "no_store_saving_ci_pct": list(map(finite_or_none, ends)),
                }
                for (first, second), (gap, ends) in table.differences.items()
                if self.policies.index(first) < self.policies.index(second)
            ],
            "failures": {
                site: {name: str(error) for name, error in errors.items()}
                for site, errors in self.failures.items()
            },
            "sites": {run.site: run.summary for run in self._finished if run.summary},
        }


def _named(policies: Any) -> dict[str, Policy]:
    if isinstance(policies, Mapping):
        return {name: load_policy(policy) for name, policy in policies.items()}
    named: dict[str, Policy] = {}
    listed: Sequence[Any] = policies if isinstance(policies, list | tuple) else [policies]
    for policy in map(load_policy, listed):
        name = policy.name or type(policy).__name__
        if name in named:
            raise InputError(f"Two policies are named {name}. Pass a dict of policies by name.")
        named[name] = policy
    return named


def evaluate_suite(
    policies: Any,
    suite: SuiteLike,
    split: str = "test",
    episodes: int | None = None,
    *,
    guard: bool | None = None,
    action_mode: str | None = None,
    days: int | None = None,
    readings: str | None = None,
    draws: int = 1,
    seed: int = 0,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> SuiteResult:
    """Score policies on every task of a suite, by their saving against no stores.

    If a policy fails on a site, the run continues, but that policy gets no score for the suite (see
    `failures`).
    Arguments that are not listed here are those of `evaluate`.

    Args:
        policies: A policy as `evaluate` takes it, a list of them, or a dict of them by name. Each
            site gets a copy.
        suite: One of the `SUITES`, or a folder of task files.
        progress: Called with the sites done and their total.
    """
    settings = Settings(split, episodes, guard, action_mode, draws, seed, time_limit)
    if not (players := _named(policies)):
        raise InputError("Name at least one policy.")
    result = SuiteResult(load_suite(suite, days, readings), tuple(players), settings)

    def copies(task: Task) -> dict[str, Policy]:
        return {name: _copied(player) for name, player in players.items()}

    with closing(play_suite(result.suite, copies, settings, workers, scheduler)) as runs:
        for run in runs:
            result.runs[run.site] = run
            if progress:
                progress(len(result.runs), len(result.suite.tasks))
    return result


def _copied(policy: Policy) -> Policy:
    """A copy that shares no state with other sites, as far as the policy can be copied."""
    try:
        return copy.deepcopy(policy)
    except Exception:
        return copy.copy(policy)
