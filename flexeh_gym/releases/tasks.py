"""How a task differs from the one that version 0.1.0 made of the same settings and data.

Stored results and runs identify their task by its fingerprint. If a correction changed that
fingerprint, the user should learn that this is the cause, and not an edit or a different task.
"""

from dataclasses import replace

from flexeh_gym.errors import InputError
from flexeh_gym.releases.tasks_0_3 import earlier_form, reread
from flexeh_gym.tasks.series import ACTUALS
from flexeh_gym.tasks.shortage import DEFAULT_SHORTAGE_PRICE, dearest_fuel
from flexeh_gym.tasks.task import Task

RELEASE = "0.1.0"
_ANY_CORRECTION = "It predates a correction made after version"
PREDATES = f"{_ANY_CORRECTION} {RELEASE}"


def released_shortage_price(task: Task) -> float:
    """The default shortage price of version 0.1.0, which also depended on the test days' prices."""
    return max(DEFAULT_SHORTAGE_PRICE, 2 * task.peaks["price"])


def fuel_correction(price: float, task: Task) -> str | None:
    """The correction that forbids `price` as the shortage price of `task`, if it does."""
    if price > (fuel := dearest_fuel(task.hub)):
        return None
    return (
        f"the shortage price, then {price:g}, must exceed the dearest fuel's cost of {fuel:g}, or "
        "hindsight sheds load that every policy serves"
    )


def as_first_released(task: Task) -> tuple[Task, float]:
    """Rebuild `task` as version 0.1.0 made it, and give that version's shortage price."""
    series = {**task.series, **task.uncorrected}
    then = replace(task, series=series, uncorrected={}, set_shortage_price=None)
    unset = task.set_shortage_price is None
    return then, released_shortage_price(then) if unset else task.shortage_price


def sentence(*corrections: str) -> str:
    """Join corrections into one sentence for the reader of an older result."""
    return f"{PREDATES}: {'; and '.join(corrections)}."


def wrong_scores(correction: str) -> str:
    """Why a result that predates `correction` no longer counts."""
    return f"{sentence(correction)} Its scores are wrong, so run the policy again."


def explain_fingerprint(task: Task, fingerprint: str) -> str | None:
    """Which corrections changed the fingerprint, if an earlier version gave `task` this one."""
    if fingerprint == task.fingerprint:
        return None
    if earlier := earlier_form(task, fingerprint):
        return earlier[1]
    then, price = as_first_released(task)
    if fingerprint != then.fingerprint_at(price):
        return None
    found = []
    if moved := [name for name in ACTUALS if name in task.uncorrected]:
        found.append(
            "an inherited day, or a value that fills a gap, now belongs to one split only, which "
            f"changes {', '.join(moved)}"
        )
    if set(task.uncorrected) - set(ACTUALS):
        found.append(
            "forecasts and bounds made from earlier days no longer carry test or validation days "
            "into training, nor depend on an import limit that is never reached"
        )
    if fuel := fuel_correction(price, task):
        found.append(fuel)
    elif price != task.shortage_price:
        found.append(f"test days no longer set the default shortage price, which was {price:g}")
    return sentence(*found)


def other_reading(task: Task) -> str:
    """A hint that data may be parsed differently since version 0.1.0, if the task reads any."""
    if task.reading is None:
        return ""
    if remark := reread(task):
        return f" Is the result from version 0.3.0 or earlier? {remark}"
    return (
        f" If the result is from version {RELEASE} and its files are as they were, it "
        "predates a correction to how units, zones and time columns are read: `flexeh data` shows "
        "how they are read now."
    )


def released_snapshot(task: Task, set_price: float | None) -> Task:
    """A leaderboard's copy of a task from version 0.1.0, at the shortage price that it had then."""
    price = released_shortage_price(task) if set_price is None else set_price
    if fuel := fuel_correction(price, task):
        raise InputError(wrong_scores(fuel))
    if set_price is not None:
        return replace(task, set_shortage_price=set_price)
    if (remark := explain_fingerprint(task, task.fingerprint_at(price))) is None:
        return task
    return replace(with_correction_note(task, remark), set_shortage_price=price)


def with_correction_note(task: Task, remark: str) -> Task:
    """`task` with `remark` in place of any earlier note on corrections."""
    notes = (note for note in task.notes if not note.startswith(_ANY_CORRECTION))
    return replace(task, notes=(*notes, remark))


def is_outdated(task: Task) -> bool:
    """Whether `task` is kept only for results that predate a correction."""
    return any(note.startswith(_ANY_CORRECTION) for note in task.notes)


def task_for_fingerprint(task: Task, fingerprint: str) -> Task:
    """`task`, or its form in an earlier version if a result's `fingerprint` is that one's."""
    if fingerprint != task.fingerprint and (earlier := earlier_form(task, fingerprint)):
        return with_correction_note(*earlier)
    if (remark := explain_fingerprint(task, fingerprint)) is None:
        return task
    then, price = as_first_released(task)
    if fuel := fuel_correction(price, task):
        raise InputError(wrong_scores(fuel))
    return replace(with_correction_note(then, remark), set_shortage_price=price)
