"""`flexeh eval --suite`: score policies on many sites, and print a suite's table."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path

from flexeh_gym.cli.output import (
    console,
    exit_on,
    print_error,
    print_table,
    print_warnings,
    progress_bar,
    say,
)
from flexeh_gym.evaluation.remarks import NO_REGRET
from flexeh_gym.evaluation.suites.running import SuiteResult, play_suite
from flexeh_gym.evaluation.suites.scores import SuiteTable
from flexeh_gym.evaluation.summary import as_json
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.leaderboard import suite_exports
from flexeh_gym.policies.core.base import Policy
from flexeh_gym.tasks.task import Task


def print_suite(table: SuiteTable) -> None:
    """Print each site's scores, and then the ranking with its notes."""
    say(suite_exports.title(table), "bold")
    print_table(*suite_exports.by_site(table))
    say("")
    print_table(*suite_exports.overall(table), left=2)
    if suite_exports.by_part(table)[1]:
        say("")
        print_table(*suite_exports.by_part(table))
        say(suite_exports.SEEN_AND_UNSEEN)
    for note in suite_exports.notes(table):
        say(note)


def _remarks(result: SuiteResult) -> Iterator[str]:
    """The remarks on the sites and on the policies, each once with the sites that it is about."""
    sites = defaultdict(list)
    for site, summary in result.summary()["sites"].items():
        for remark in summary["remarks"]:
            if remark != NO_REGRET:
                sites["On", remark].append(site)
        for name, scores in summary["policies"].items():
            for remark in scores["remarks"]:
                if remark not in summary["remarks"]:
                    sites[f"{name} on", remark].append(site)
    for (subject, remark), named in sites.items():
        yield f"{subject} {suite_exports.listed(named)}: {remark}"


def score_suite(
    result: SuiteResult,
    players_for: Callable[[Task], Mapping[str, Policy]],
    workers: int | None,
    scheduler: str | None,
    json: Path | None,
    markdown: Path | None,
) -> None:
    """Play the suite into `result`, write and print it, and exit with a status for any failure."""
    suite, interrupted = result.suite, False
    runs = play_suite(suite, players_for, result.settings, workers, scheduler)
    for task in suite.tasks.values():
        print_warnings(task)
    try:
        with closing(runs), progress_bar(f"sites of {suite.name}", log=True) as progress:
            progress(0, len(suite.tasks))
            for run in runs:
                result.runs[run.site] = run
                # Written after each site, the file survives even a job that is killed.
                if json and (json.is_file() or not json.exists()):
                    write_atomic(json, as_json(result.summary()))
                progress(len(result.runs), len(suite.tasks))
    except KeyboardInterrupt:
        interrupted = True
    if result.runs:
        table = result.table
        if json:
            write_atomic(json, as_json(result.summary()))
        if markdown:
            write_atomic(markdown, suite_exports.as_markdown(table))
        print_suite(table)
        for remark in _remarks(result):
            say(remark)
    errors, failed = [], defaultdict(list)
    for site, failures in result.failures.items():
        for name, error in failures.items():
            failed[name, str(error)].append(site)
            errors.append(error)
    for (name, cause), sites in failed.items():
        print_error(f"{name} on {suite_exports.listed(sites)}: {cause}")
    if interrupted:
        done = f"Interrupted after {len(result.runs)} of {len(suite.tasks)} sites."
        console(stderr=True).print(done)
    exit_on(errors, interrupted)
