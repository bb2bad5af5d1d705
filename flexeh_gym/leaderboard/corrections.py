"""Results and tasks that version 0.1.0 stored, where a later correction bears on them.

A result still counts on the task as it was, with a remark that names the correction. Where the
correction shows its scores to be wrong, it is refused with that cause.
"""

from dataclasses import replace

from flexeh_gym.errors import InputError
from flexeh_gym.tasks import corrections
from flexeh_gym.tasks.task import Task

IMPORT_LIMIT = corrections.sentence(
    "the envelope, and what counts as rounding, no longer grow with an import limit above the "
    "hub's own largest rating"
)
NO_PERCENTAGE = corrections.sentence(
    "regret has no percentage where hindsight's cost is too near zero, or under it"
)


def import_limit_matters(task: Task) -> bool:
    """Whether version 0.1.0 could have played `task`, and did so with another unit of power."""
    return task.base not in ("market", "blank") and task.hub.unit_power_mw != task.hub.base_power_mw


def other_reading(task: Task) -> str:
    """A second cause for a task's fingerprint to have moved, if it reads the user's data."""
    if task.reading is None:
        return ""
    return (
        f" If the result is from version {corrections.RELEASE} and its files are as they were, it "
        "predates a correction to how units, zones and time columns are read: `flexeh data` shows "
        "how they are read now."
    )


def released_snapshot(task: Task, set_price: float | None) -> Task:
    """A board's copy of a task from version 0.1.0, at the shortage price that it had then."""
    price = corrections.released_shortage_price(task) if set_price is None else set_price
    if fuel := corrections.fuel_correction(price, task):
        raise InputError(corrections.wrong_scores(fuel))
    if set_price is not None:
        return replace(task, set_shortage_price=set_price)
    if (remark := corrections.explain(task, task.fingerprint_at(price))) is None:
        return task
    return replace(noted(task, remark), set_shortage_price=price)


def noted(task: Task, remark: str) -> Task:
    """`task` with `remark` in place of any earlier note on corrections."""
    notes = (note for note in task.notes if not note.startswith(corrections.PREDATES))
    return replace(task, notes=(*notes, remark))


def is_outdated(task: Task) -> bool:
    """Whether `task` is kept only for results that predate a correction."""
    return any(note.startswith(corrections.PREDATES) for note in task.notes)


def version_of(task: Task, fingerprint: str) -> Task:
    """`task`, or its form in version 0.1.0 if a result's `fingerprint` is that one's."""
    if (remark := corrections.explain(task, fingerprint)) is None:
        return task
    then, price = corrections.released(task)
    if fuel := corrections.fuel_correction(price, task):
        raise InputError(corrections.wrong_scores(fuel))
    return replace(noted(then, remark), set_shortage_price=price)
