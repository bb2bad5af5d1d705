"""Reading task files: TOML that overrides parts of a built-in task."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from flexeh_gym.checks import choice
from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.data.sessions import ENERGY, SETTINGS, SessionFiles
from flexeh_gym.errors import InputError
from flexeh_gym.files import formats
from flexeh_gym.files.documents import first_problem
from flexeh_gym.files.text import read_toml
from flexeh_gym.hub import Hub
from flexeh_gym.hub.tables import changed, checked_table
from flexeh_gym.tasks.building.make import make_task, periods_per_day
from flexeh_gym.tasks.building.overlay import canonical
from flexeh_gym.tasks.builtin.days import base_hub
from flexeh_gym.tasks.days import WARNING
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.splits import SPLITS
from flexeh_gym.tasks.task import Task

_PLAIN = (
    *("base", "name", "timezone", "dates", "step_minutes", "days", "shortage_price", "currency"),
    *("forecast_error", "without_stores", "forecast", "tomorrow_known_at", "readings", "sizing"),
    "outages",
)
# Keys that give a series without a file, and the arguments of `make_task` that they stand for.
_SOURCES = {"value": "constants", "scale": "scales", "tariff": "tariffs"}


def _spec(table: dict[str, Any], where: str) -> SeriesSpec:
    try:
        return SeriesSpec(**table)
    except ValidationError as error:
        keys, cause = first_problem(error)
        key = f" {keys[0]}" if keys else ""
        raise InputError(f"[{where}]{key}: {cause}.") from None


def _series(
    tables: Any, hub: Hub, root: Path, timezone: str | None, step_minutes: int
) -> dict[str, Any]:
    """The arguments of `make_task` that the [series] tables stand for."""
    canonical(checked_table(tables, "series", None), hub)
    keys = (*SeriesSpec.model_fields, *_SOURCES, "known", "base_scale")
    specs: dict[str, SeriesSpec] = {}
    arguments: dict[str, dict[str, Any]] = {each: {} for each in (*_SOURCES.values(), "known")}
    for name, value in tables.items():
        where = f"series.{name}"
        table = checked_table(value, where, dict.fromkeys(keys))
        if "known" in table:
            arguments["known"][name] = table.pop("known")
        if "file" in table and not table.keys() & {"value", "tariff"}:
            if "base_scale" in table:
                arguments["scales"][name] = table.pop("base_scale")
            specs[name] = _spec(table, where)
        elif len(table) == 1 and (key := next(iter(table))) in _SOURCES:
            arguments[_SOURCES[key]][name] = table[key]
        elif table or not value:
            raise InputError(
                f"[{where}] needs a `file`, or just one of `value`, `tariff` and `scale`."
            )
    matrices = [name for name, spec in specs.items() if spec.column is None]
    data: Any = None
    if matrices and len(matrices) < len(specs):
        raise InputError(
            f"[series.{matrices[0]}] has no `column`, so it is a matrix without dates and cannot "
            "be aligned with the dated series. Give every series a column, or none; or, if its "
            "rows have dates, set day_rows = true."
        )
    if matrices:
        data = {name: read_matrix(name, spec, root, strict=True) for name, spec in specs.items()}
    elif specs:
        data = read_dated(specs, root, timezone, step_minutes, strict=True)
    return {"data": data, **arguments}


def _sessions(
    tables: Any, hub: Hub, root: Path, timezone: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The rows of each [sessions] table, and whether they are known, by the name of its load."""
    rows, known, files = {}, {}, SessionFiles(root, timezone)
    for name, value in checked_table(tables, "sessions", None).items():
        where = f"sessions.{choice('flexible load in [sessions]', name, hub.flexible_loads)}"
        table = checked_table(value, where, (*SETTINGS, "known"))
        known[name] = table.pop("known", False)
        spec = _spec({"column": ENERGY} | table, where)
        rows[name] = files.read(spec)
    return rows, known


def _sets_nothing(value: Any) -> bool:
    return isinstance(value, dict) and all(map(_sets_nothing, value.values()))


def task_of_document(document: dict[str, Any], root: Path, data: Any = None) -> Task:
    """The task that a task file's tables describe.

    Its files are relative to `root`. A DataFrame given as `data` takes their place.
    """
    known = ("format", *_PLAIN, "hub", "envelope", "splits", "series", "sessions")
    formats.TASK_FILE.check(document.get("format", 1))
    checked_table(document, "", known)
    plain: dict[str, Any] = {key: document[key] for key in _PLAIN if key in document}
    for key in "name", "timezone":
        if not isinstance(plain.get(key, ""), str):
            raise InputError(f"{key} must be text in quotes, not {plain[key]!r}.")
    step_minutes = plain.get("step_minutes", 15)
    periods_per_day(step_minutes)
    hub = changed(base_hub(plain.get("base", "paper")), document.get("hub", {}), "hub")
    series = _series(document.get("series", {}), hub, root, plain.get("timezone"), step_minutes)
    if data is not None:
        series["data"] = data
    sessions, foreseen = _sessions(document.get("sessions", {}), hub, root, plain.get("timezone"))
    series["known"] |= foreseen
    return make_task(
        **plain,
        hub=hub,
        envelope=changed(EnvelopeSettings(), document.get("envelope", {}), "envelope"),
        splits=checked_table(document.get("splits", {}), "splits", SPLITS),
        sessions=sessions,
        **series,
    )


def read_task_file(path: Path) -> Task:
    """The task that `path` describes. Paths inside it are relative to it."""
    try:
        document = read_toml(path, "task file")
        task = task_of_document({"name": path.name} | document, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if _sets_nothing({key: value for key, value in document.items() if key != "format"}):
        warning = f'{WARNING}{path.name} sets nothing, so it is the built-in task "paper".'
        return replace(task, notes=(*task.notes, warning))
    return task
