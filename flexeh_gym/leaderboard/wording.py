"""Formatting a table's titles, numbers and notes, for the terminal and every export."""

import math
from collections.abc import Iterator

from flexeh_gym.evaluation.floor.bound import NO_LAW
from flexeh_gym.evaluation.floor.law import has_price_law
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.saving import idle_base
from flexeh_gym.evaluation.statistics import MIN_GROUPS, rare_day_note
from flexeh_gym.leaderboard.ranks import Difference, Row, Table
from flexeh_gym.tasks.task import Task

UNRELIABLE = "?"
CREDITS = (
    "The result files state the following, which a replay cannot check. Where a row has several "
    "seeds, its training steps are those of the longest."
)
OVERVIEW = (
    "Each cell gives a policy's regret in %, with its 95% interval in brackets. Regret is how much "
    "more a policy pays than the best dispatch with perfect foresight, so lower is better. A "
    "trained agent's regret is the mean over its training seeds. An empty cell means that the "
    f"policy has no result on that task, and {UNRELIABLE} marks an unreliable interval."
)
AVOIDABLE = (
    "Avoidable regret is the most that a better policy could save. It is not exactly the regret "
    "minus the floor. The floor is computed with a penalty for using foresight, and the same "
    "penalty is added to each policy's cost before the two are compared. For a policy that does "
    "not see the future, this penalty averages to zero over many days. On these particular days "
    "it cancels much of the policy's good or bad luck."
)
LEGEND = (
    "Hindsight is the cheapest dispatch of an episode with perfect foresight. Excess is a policy's "
    "mean cost per episode above hindsight. Regret is the excess as a percentage of the mean "
    "hindsight cost.",
    "Saving is 0% at the cost with idle stores, and 100% at the cost of hindsight. Variable regret "
    "leaves fixed costs out of the hindsight cost. The worst tenth is the regret on the tenth of "
    "the episodes with the largest excess, still relative to the mean hindsight cost of all "
    "episodes. Unserved energy is a mean per episode, and spilled energy is the share of "
    "renewable energy that went unused.",
    "Two policies tie if the 95% interval of their difference on the same episodes includes zero. "
    "A range of ranks, such as 2–4, runs from the rank that a policy has if it wins all its ties "
    "to the rank if it loses them all. Intervals are not adjusted for the number of comparisons. "
    f"An interval marked {UNRELIABLE} is unreliable, because it rests on few episodes or because a "
    "few episodes cause most of its spread.",
    "If a row has three or more training seeds, its interval covers the variation between seeds "
    "as well as between days. With fewer seeds, it does not say how another training would score.",
    "An oracle sees the future and has no rank. The guard is a safety rule that overrides a "
    "policy's storage actions to avoid a shortage or a spill. A policy marked model gradients "
    "learned from the derivatives of the hub's own model, so it is not model-free. A policy marked "
    "model-based dispatches with that model, and learns only the rest.",
    "Every score was recomputed by replaying the recorded actions. A replay cannot prove that a "
    "policy did not see the future or train on these days. Nor can it check a policy's name, "
    "seeds or remarks, or its time per decision, which depends on the machine.",
)


def figure(value: float, digits: int = 2) -> str:
    """Format a number for a table, without decimals from 1,000 on."""
    if not math.isfinite(value):
        return "n/a"
    return f"{value:z,.{digits if abs(value) < 1000 else 0}f}"


def amount(value: float) -> str:
    """Format MWh or tonnes. A home's few kWh get more decimals, and a solver's residue does not."""
    return figure(value, 5 if 5e-6 < abs(value) < 0.1 else 2)


def short(value: float) -> str:
    """Format a sum of money or a percentage, without decimals from 100 on."""
    return figure(value, 2 if abs(value) < 100 else 0)


def balance(cost: float, task: Task) -> str:
    """Format a cost as "costs $X", or a negative one as "earns $X"."""
    sign = task.money_prefix
    return f"earns {sign}{short(-cost)}" if cost < -0.005 else f"costs {sign}{short(cost)}"


def percent(value: float) -> str:
    """Format a regret. A small one gets three decimals, which tell the best policies apart."""
    if abs(value) < 0.1:
        return figure(value, 3)
    return figure(value, 2 if abs(value) < 100 else 1)


def score(of: Row | Difference) -> str:
    """Format the ranking score of a row or of a difference."""
    value, _ = of.score
    return short(value) if math.isnan(of.regret_pct) else percent(value)


def ends(pair: tuple[float, float], in_money: bool, doubt: str | None) -> str:
    """Format an interval of regrets or costs, with a mark if it is unreliable."""
    low, high = map(short if in_money else percent, pair)
    if not math.isfinite(pair[1]):
        return "n/a"
    return f"{low} to {high} {UNRELIABLE}" if doubt else f"{low} to {high}"


def interval(of: Row | Difference) -> str:
    """Format the interval of `score`."""
    return ends(of.score[1], math.isnan(of.regret_pct), of.interval_doubt)


def headline(result: Result) -> tuple[str, str]:
    """The name of a result's score, and the score with its unit."""
    if math.isnan(result.regret_pct):
        return "excess cost", result.task.money_prefix + short(result.excess_cost.mean())
    return "regret", f"{percent(result.regret_pct)}%"


def rank(ranks: tuple[int, int] | None) -> str:
    """Format a rank, or the range of ranks that a policy ties for."""
    if ranks is None:
        return ""
    best, worst = ranks
    return str(best) if best == worst else f"{best}–{worst}"


def title(table: Table) -> str:
    """A table's title: its task and its episodes."""
    days, plural = table.task.days, ("s" if table.episodes > 1 else "")
    counted = f"day{plural}" if days == 1 else f"episode{plural} of {days} days"
    draws = f", in {table.draws} draws" if table.draws > 1 else ""
    if table.split == "all":
        return f"{table.name}: {table.episodes} {counted} from all splits{draws}"
    return f"{table.name}: {table.episodes} {table.split} {counted}{draws}"


def lead(table: Table) -> str:
    """A sentence on which policy leads, and whether the lead is significant."""
    if not (ranked := [row for row in table.rows if not row.oracle]):
        return ""
    first, sign = ranked[0], table.task.money_prefix
    size = (
        f"an excess cost of {sign}{score(first)}"
        if table.in_money
        else f"a regret of {score(first)}%"
    )
    if len(ranked) == 1:
        return f"{first.label} is the only ranked policy, with {size}."
    gaps = [table.differences[index, 0] for index in range(1, len(ranked))]
    tied = [row.label for row, gap in zip(ranked[1:], gaps, strict=True) if gap.verdict == "tied"]
    if tied:
        rivals = "; ".join(tied) if len(tied) <= 3 else f"{len(tied)} others"
        return (
            f"{first.label} leads with {size}, but the lead may be chance: it ties with {rivals}."
        )
    behind = sign + score(gaps[0]) if table.in_money else f"{score(gaps[0])} points"
    sure = not any(gap.interval_doubt for gap in gaps)
    return (
        f"{first.label} leads with {size}, and beats every other policy at the 95% level"
        f"{'' if sure else ', though by unreliable intervals'}. "
        f"{ranked[1].label} is {behind} behind ({interval(gaps[0])})."
    )


def _sampling(table: Table) -> str:
    weeks = len(set(table.rows[0].results[0].groups))
    if table.episodes == 1:
        return "One episode gives no interval, so all policies tie."
    if table.task.dates is None:
        return "Intervals treat the episodes as independent."
    if weeks < MIN_GROUPS:
        return (
            "The days cover fewer than three weeks, so intervals treat them as independent and may "
            "be too narrow."
        )
    return f"Intervals come from resampling the {weeks} weeks, each as a whole."


def _floor(table: Table) -> str:
    if not table.floor:
        not_stored = "This board does not compute the floor here. `flexeh eval --floor` does."
        return not_stored if has_price_law(table.task) else NO_LAW
    above = percent(table.floor.regret_pct)
    return f"The floor lies {above}% above hindsight. {' '.join(table.floor.remarks)}"


def cautions(table: Table) -> list[str]:
    """The remarks that apply to every row of a table."""
    return list(table.rows[0].results[0].shared_remarks) if table.rows else []


def remarks(table: Table) -> Iterator[str]:
    """The remarks that apply to every row, and then each other remark with the rows it is about."""
    yield from cautions(table)
    labels_by_remark: dict[str, list[str]] = {}
    for row in table.rows:
        for text in dict.fromkeys(text for result in row.results for text in result.remarks):
            if text not in row.results[0].shared_remarks:
                labels_by_remark.setdefault(text, []).append(row.label)
    for text, labels in labels_by_remark.items():
        yield f"Remark of {'; '.join(labels)}: {text}"


def notes(table: Table) -> Iterator[str]:
    """The footnotes of a table. They may hold users' text, which the caller must escape."""
    if optimum := table.hindsight:
        yield (
            f"Hindsight {balance(optimum.cost.mean(), table.task)} per episode. {_sampling(table)} "
            f"Task fingerprint {table.task.fingerprint[:12]}."
        )
        yield _floor(table)
        if table.draws > 1:
            yield (
                f"Each episode was played with {table.draws} draws of its noise. Intervals "
                "resample the draws of one episode together."
            )
        if optimum.co2_t is not None:
            tonnes = [(row.label, row.co2_t) for row in table.rows]
            tonnes.append(("hindsight", optimum.co2_t.mean()))
            yield f"CO₂ in t per episode: {'; '.join(f'{n} {short(t)}' for n, t in tonnes)}."
        for total, words in ("missed_mwh", "Missed MWh"), ("discomfort_kh", "Discomfort in K h"):
            if (best := getattr(optimum, total)) is not None:
                means = [(row.label, row.mean_of(total)) for row in table.rows]
                means.append(("hindsight", best.mean()))
                yield f"{words} per episode: {'; '.join(f'{n} {x:.4g}' for n, x in means)}."
        if table.task.fields.mixed_integer or table.task.hub.demands:
            yield idle_base(table.task.hub)
        if table.episodes > 1:
            yield rare_day_note(table.episodes)
    yield from remarks(table)
    for row in table.rows:
        if len(row.results) > 1:
            pairs = zip(row.training_seeds, row.results, strict=True)
            each = ", ".join(f"{headline(result)[1]} ({seed})" for seed, result in pairs)
            name = headline(row.results[0])[0].capitalize()
            yield f"{name} of {row.label} by training seed: {each}."
        dumped = sum(result.dumped_mwh.mean() for result in row.results) / len(row.results)
        if dumped >= 0.005:
            yield f"For {row.label}, {dumped:,.2f} MWh per episode were dumped and paid for."


def absences(table: Table) -> Iterator[str]:
    """Why policies are missing from this table, or were not run again."""
    for absence in table.absences:
        verb = "Failed" if absence.status == "failed" else "Does not run on this task"
        yield f"{verb}: {absence.label}. {absence.reason}"
    for rerun in table.failed_reruns:
        yield f"The earlier result of {rerun.label} stands: a later run gave none. {rerun.reason}"
