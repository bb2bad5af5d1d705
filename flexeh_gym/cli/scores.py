"""Printing the table of scores for `flexeh eval`."""

import math
from collections.abc import Iterator, Mapping

from flexeh_gym.cli.output import console, print_table, say
from flexeh_gym.evaluation.floor.bound import Floor
from flexeh_gym.evaluation.hindsight import Hindsight
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.saving import idle_base
from flexeh_gym.evaluation.statistics import rare_day_note, share_pct
from flexeh_gym.leaderboard import columns
from flexeh_gym.leaderboard.names import labelled
from flexeh_gym.leaderboard.wording import UNRELIABLE, balance, short
from flexeh_gym.tasks.task import Task

# A terminal narrower than _WIDE omits the _SPARE columns, which matter least.
_WIDE, _SPARE = 100, ("cost", "variable_regret_pct")


def _formatted(**figures: float) -> dict[str, str]:
    return {name: columns.brief(name, value) for name, value in figures.items()}


def _totals(of: Result | Hindsight) -> dict[str, str]:
    """The cells that policies and hindsight have in common."""
    names = "cost", "unserved_mwh", "co2_t", "missed_mwh", "discomfort_kh"
    totals = {name: getattr(of, name) for name in names}
    return _formatted(**{name: x.mean() for name, x in totals.items() if x is not None})


def _cells(name: str, result: Result, saving: str, floor: Floor | None) -> dict[str, str]:
    """A policy's row, by the names of its columns."""
    cells = {"policy": labelled(name, result.marks), **_totals(result)}
    for column in "regret_pct", saving, "variable_regret_pct", "spill_pct":
        cells[column] = columns.brief(column, getattr(result, column))
    cells |= _formatted(excess_cost=result.excess_cost.mean())
    in_money = math.isnan(result.regret_pct)
    ends = [short(end) for end in (result.excess_ci if in_money else result.regret_ci_pct)]
    mark = f" {UNRELIABLE}" if result.interval_doubt else ""
    cells["interval"] = "n/a" if "n/a" in ends else " to ".join(ends) + mark
    if floor is not None:
        value, (low, high) = floor.avoidable(result)
        cells |= _formatted(avoidable_pct=value)
        if not math.isnan(low):
            cells["avoidable_pct"] += f" ({short(low)} to {short(high)})"
    return cells


def _notes(optimum: Hindsight, results: Mapping[str, Result], no_stores: bool) -> Iterator[str]:
    first = next(iter(results.values()))
    best = balance(optimum.cost.mean(), first.task)
    yield f"Hindsight {best}. Costs and energies are means per episode."
    if no_stores:
        yield (
            "Saving is the share of the way to hindsight from the best dispatch without stores, "
            f"which {balance(first.no_stores.cost.mean(), first.task)}."
        )
        yield from (f"Without stores: {remark}" for remark in first.no_stores.remarks)
    else:
        yield f"{idle_base(first.task.hub)} For another base, pass --no-store-base."
    shared = first.shared_remarks
    yield from shared
    if doubts := dict.fromkeys(filter(None, (r.interval_doubt for r in results.values()))):
        yield f"An interval marked {UNRELIABLE} is unreliable: {', or '.join(doubts)}."
    if first.episodes > 1:
        yield rare_day_note(first.episodes)
    if any(result.oracle for result in results.values()):
        yield "An oracle is shown the future, so it is no fair rival."
    if any(result.model_gradients for result in results.values()):
        yield "Model gradients: it learned from the hub's own derivatives, so it is not model-free."
    if any(result.model_based for result in results.values()):
        yield "A model-based agent dispatches with the hub's own model, and learns only the rest."
    for name, result in results.items():
        yield from (f"{name}: {remark}" for remark in result.remarks if remark not in shared)
        if (dumped := result.dumped_mwh.mean()) >= 0.005:
            yield f"{name}: {dumped:,.2f} MWh an episode were dumped, at the shortage price."


def print_scores(
    task: Task,
    split: str,
    optimum: Hindsight,
    results: Mapping[str, Result],
    no_stores: bool = False,
    floor: Floor | None = None,
) -> None:
    """Print causal policies by cost, then oracles, then hindsight."""
    first = next(iter(results.values()))
    count, draws = first.episodes, (f", in {first.draws} draws each" if first.draws > 1 else "")
    kind = "day" if task.days == 1 else f"{task.days}-day episode"
    plural = "s" if count > 1 else ""
    say(f"{task.label}: {count} {kind}{plural} of the {split} split{draws}", "bold")
    ranked = sorted(results.items(), key=lambda item: item[1].cost.mean())
    saving = "no_store_saving_pct" if no_stores else "saving_pct"
    causal = [_cells(*item, saving, floor) for item in ranked if not item[1].oracle]
    oracles = [_cells(*item, saving, floor) for item in ranked if item[1].oracle]
    if floor and floor.slopes is not None:
        lowest = _formatted(cost=floor.cost.mean(), regret_pct=floor.regret_pct)
        causal.append({"policy": "floor", **lowest})
    spilled = share_pct(optimum.spilled_mwh, ranked[0][1].renewable_mwh)
    best = {"policy": "hindsight", **_totals(optimum), **_formatted(spill_pct=spilled)}
    score, other = columns.scores(math.isnan(first.regret_pct))
    order = ["policy", "cost", "co2_t", score, "interval", "avoidable_pct", other, saving]
    order += ["variable_regret_pct", "spill_pct", "unserved_mwh", "missed_mwh", "discomfort_kh"]
    shown = [name for name in order if any(name in row for row in (*causal, *oracles))]
    if console().width < _WIDE:
        shown = [name for name in shown if name not in _SPARE]
    header = {name: columns.header(name, task.currency) for name in shown}
    header["interval"] = header["interval"].replace("\n", " ")
    rows = (*causal, None, *oracles, best)
    cells = [[row.get(name, "") for name in shown] if row else None for row in rows]
    print_table(list(header.values()), cells)
    for note in (*(floor.remarks if floor else ()), *_notes(optimum, results, no_stores)):
        say(note)
