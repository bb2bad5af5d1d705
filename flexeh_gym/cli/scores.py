"""Printing the table of scores for `flexeh eval`."""

import math
from collections.abc import Iterator, Mapping

from flexeh_gym.cli.output import console, print_table, say
from flexeh_gym.evaluation.floor.bound import Floor
from flexeh_gym.evaluation.hindsight import Hindsight
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.saving import idle_base
from flexeh_gym.evaluation.statistics import rare_day_note, share_pct
from flexeh_gym.leaderboard.names import labelled
from flexeh_gym.leaderboard.wording import UNRELIABLE, balance, figure, short
from flexeh_gym.tasks.task import Task

# A terminal narrower than this does without the columns that follow from others or matter least.
_WIDE, _SPARE = 100, ("Cost ", "Variable\nregret %")


def _emitted(of: Result | Hindsight) -> dict[str, str]:
    return {} if of.co2_t is None else {"CO₂\nt": short(of.co2_t.mean())}


def _avoidable(result: Result, floor: Floor | None) -> dict[str, str]:
    if floor is None:
        return {}
    value, ends = floor.avoidable(result)
    interval = "" if math.isnan(ends[0]) else f" ({' to '.join(map(short, ends))})"
    return {"Avoidable\n%": short(value) + interval}


def _cells(name: str, result: Result, no_stores: bool, floor: Floor | None) -> dict[str, str]:
    scores = [
        ("Regret\n%", short(result.regret_pct)),
        (f"Excess\n{result.task.currency}", short(result.excess_cost.mean())),
    ]
    ends = [short(end) for end in result.regret_ci_pct]
    if math.isnan(result.regret_pct):
        scores, ends = scores[::-1], [short(end) for end in result.excess_ci]
    saving = {"Saving %\nvs idle": figure(result.saving_pct, 1)}
    if no_stores:
        saving = {"Saving % vs\nno stores": figure(result.no_store_saving_pct, 1)}
    mark = f" {UNRELIABLE}" * bool(result.interval_doubt)
    return {
        "Policy": labelled(name, result.marks),
        f"Cost {result.task.currency}": short(result.cost.mean()),
        **_emitted(result),
        **dict(scores[:1]),
        "95% interval": "n/a" if "n/a" in ends else " to ".join(ends) + mark,
        **_avoidable(result, floor),
        **dict(scores[1:]),
        **saving,
        "Variable\nregret %": short(result.variable_regret_pct),
        "Spilled\n%": f"{result.spill_pct:z.1f}",
        "Unserved\nMWh": f"{result.unserved_mwh.mean():.2f}",
    }


def _notes(optimum: Hindsight, results: Mapping[str, Result], no_stores: bool) -> Iterator[str]:
    first = next(iter(results.values()))
    best = balance(optimum.cost.mean(), first.task)
    yield f"Hindsight {best}. Money and energy are means an episode."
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
    count, draws = first.episodes, f", in {first.draws} draws each" * (first.draws > 1)
    kind = "day" if task.days == 1 else f"{task.days}-day episode"
    say(f"{task.label}: {count} {kind}{'s' * (count > 1)} of the {split} split{draws}", "bold")
    ranked = sorted(results.items(), key=lambda item: item[1].cost.mean())
    causal = [_cells(*item, no_stores, floor) for item in ranked if not item[1].oracle]
    oracles = [_cells(*item, no_stores, floor) for item in ranked if item[1].oracle]
    best = {
        "Policy": "hindsight",
        f"Cost {task.currency}": short(optimum.cost.mean()),
        **_emitted(optimum),
        "Spilled\n%": f"{share_pct(optimum.spilled_mwh, ranked[0][1].renewable_mwh):z.1f}",
        "Unserved\nMWh": f"{optimum.unserved_mwh.mean():.2f}",
    }
    wide = console().width >= _WIDE
    header = [name for name in (causal or oracles)[0] if wide or not name.startswith(_SPARE)]
    lowest = []
    if floor and floor.slopes is not None:
        lowest = [{"Policy": "floor", f"Cost {task.currency}": short(floor.cost.mean())}]
        lowest[0]["Regret\n%"] = short(floor.regret_pct)
    rows = (*causal, *lowest, None, *oracles, best)
    print_table(header, [[row.get(name, "") for name in header] if row else None for row in rows])
    for note in (*(floor.remarks if floor else ()), *_notes(optimum, results, no_stores)):
        say(note)
