"""Running the paper's case study."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from flexeh_gym.errors import InputError
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.runner import evaluate
from flexeh_gym.planning.envelope import Envelope, schedule
from flexeh_gym.reproduction import published
from flexeh_gym.tasks.building.make import make_task
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.task import Task

# The paper's policies, followed by others for comparison.
POLICIES = (*published.TABLE_1, "quantile", "mpc-forecast", "sddp")
AUTHORS_FILES = {"wind": "Realtime_Wind_Data.xlsx", "solar": "Realtime_Solar_Data.xlsx"}


@dataclass(frozen=True, eq=False)
class Study:
    """Results under the `flat` price and the price `curve`, and envelopes by battery size v."""

    days: str
    flat: dict[str, Result]
    curve: dict[str, Result]
    envelopes: dict[int, Envelope]
    appendix_b: Envelope


def study_tasks(authors: Path | None) -> tuple[Task, Task]:
    """The tasks of Tables I and II, on the built-in days or on those in the authors' folder."""
    data = None
    if authors is not None:
        from flexeh_gym.data import SeriesSpec, read_matrix

        if lacking := [f for f in AUTHORS_FILES.values() if not (authors / f).is_file()]:
            raise InputError(
                f"{authors} lacks {' and '.join(lacking)}. The authors publish them at "
                "github.com/Miyamizu-Mitsuha/FlexEH."
            )
        data = {n: read_matrix(n, SeriesSpec(file=f), authors) for n, f in AUTHORS_FILES.items()}
    flat, curve = (make_task(base, name=base, data=data) for base in ("paper", "paper-price"))
    return flat, curve


def run_study(
    authors: Path | None,
    episodes: int | None,
    workers: int | None,
    progress: Callable[[int, int], object],
) -> Study:
    """Evaluate every policy under both prices, and schedule for every battery size."""
    tasks = study_tasks(authors)
    count = len(tasks[0].indices("test", episodes))
    total = count * len(POLICIES) * len(tasks)
    tables: list[dict[str, Result]] = [{}, {}]
    for task, table in zip(tasks, tables, strict=True):
        for name in POLICIES:
            before = count * sum(map(len, tables))

            def report(done: int, _: int, before: int = before) -> None:
                progress(before + done, total)

            table[name] = evaluate(name, task, "test", episodes, workers=workers, progress=report)
    hub, forecast = tasks[0].hub, tasks[0].episode().forecasts[0]
    sizes = {v: v * hub.battery.capacity_mwh for v in published.TABLE_3}
    envelopes = {
        v: schedule(replace(hub, battery=replace(hub.battery, capacity_mwh=size)), forecast)
        for v, size in sizes.items()
    }
    appendix_b = schedule(hub, forecast, EnvelopeSettings("auto", "auto"))
    days = f"{count} of the authors' days" if authors else f"{count} built-in test days"
    return Study(days, tables[0], tables[1], envelopes, appendix_b)
