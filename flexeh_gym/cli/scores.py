"""The table of regrets."""

import math
from collections.abc import Iterator, Mapping

from flexeh_gym.cli.output import print_table, say
from flexeh_gym.evaluation.hindsight import Hindsight
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import share_pct
from flexeh_gym.tasks.task import Task

_HEADER = (
    "Policy",
    "Cost $",
    "Regret %",
    "95% interval",
    "Variable\nregret %",
    "Spilled\n%",
    "Unserved\nMWh",
)


def _percent(value: float) -> str:
    if not math.isfinite(value):
        return "n/a"
    return f"{value:z,.2f}" if abs(value) < 100 else f"{value:,.0f}"


def _row(name: str, result: Result) -> tuple[str, ...]:
    marks = [mark for mark in ("oracle", "guard") if getattr(result, mark)]
    low, high = result.regret_ci_pct
    return (
        f"{name} ({', '.join(marks)})" if marks else name,
        f"{result.cost.mean():,.0f}",
        _percent(result.regret_pct),
        f"{_percent(low)} to {_percent(high)}" if math.isfinite(high) else "n/a",
        _percent(result.variable_regret_pct),
        f"{result.spill_pct:z.1f}",
        f"{result.unserved_mwh.mean():.2f}",
    )


def _notes(task: Task, optimum: Hindsight, results: Mapping[str, Result]) -> Iterator[str]:
    yield "Cost and unserved energy are means an episode. Variable regret leaves out fixed costs."
    yield from task.remarks
    yield from optimum.remarks
    if any(result.oracle for result in results.values()):
        yield "An oracle is shown the future, so it is no fair rival."
    for name, result in results.items():
        yield from (f"{name}: {remark}" for remark in result.remarks)
        if result.fallbacks:
            yield f"{name}: {result.fallbacks} solve(s) fell back on the second solver."
        if (dumped := result.dumped_mwh.mean()) >= 0.005:
            yield f"{name}: {dumped:,.2f} MWh an episode were dumped, at the shortage price."


def print_scores(task: Task, split: str, optimum: Hindsight, results: Mapping[str, Result]) -> None:
    """Print causal policies by regret, then oracles, then hindsight."""
    count = len(optimum.cost)
    kind = "day" if task.days == 1 else f"{task.days}-day episode"
    say(f"{task.name}: {count} {kind}{'s' * (count > 1)} of the {split} split", "bold")
    ranked = sorted(results.items(), key=lambda item: item[1].cost.mean())
    causal = [_row(*item) for item in ranked if not item[1].oracle]
    oracles = [_row(*item) for item in ranked if item[1].oracle]
    spilled = share_pct(optimum.spilled_mwh, ranked[0][1].renewable_mwh)
    ends = f"{spilled:z.1f}", f"{optimum.unserved_mwh.mean():.2f}"
    best = ("hindsight", f"{optimum.cost.mean():,.0f}", "", "", "", *ends)
    print_table(_HEADER, [*causal, None, *oracles, best])
    for note in _notes(task, optimum, results):
        say(note)
