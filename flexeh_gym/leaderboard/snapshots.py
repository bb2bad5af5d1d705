"""A board's own copy of a task that is not built in, which lets the board move."""

from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.hub.settings import as_dict
from flexeh_gym.leaderboard.archive import Document, opened, pack, planes
from flexeh_gym.leaderboard.records import Count, Line, Name, task_label
from flexeh_gym.releases import released_snapshot
from flexeh_gym.tasks.days import DEFAULT_CURRENCY
from flexeh_gym.tasks.sampling import MarketNoise, Noise
from flexeh_gym.tasks.series import ACTUALS, MINUTES_PER_DAY, OPTIONAL, OPTIONAL_SERIES, SERIES
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.splits import SPLITS
from flexeh_gym.tasks.task import Task

_SERIES = "series.f64"


class _Snapshot(Document):
    """Format 1 lacks the fields after `notes`, and has another default shortage price."""

    format: int = 2
    name: Name
    base: Name
    source: str | None
    rows: Annotated[int, Field(ge=1)]
    periods: Annotated[int, Field(ge=24, le=288)]
    days: int
    hub: dict[str, Any]
    envelope: dict[str, Any]
    noise: dict[str, Any] | None
    shortage_price: float | None
    splits: dict[str, list[Count]]
    dates: list[Annotated[int, Field(ge=-(10**6), le=10**6)]] | None
    notes: list[Line]
    optional_series: list[str] = Field(default_factory=list)
    inherited: list[str] = Field(default_factory=list)
    currency: str = DEFAULT_CURRENCY


def encode_task(task: Task, source: str | None) -> bytes:
    """`task` as a file. `source` is the path of its task file, seen from the board."""
    header = _Snapshot(
        name=task_label(task),
        base=task.base,
        source=source,
        rows=len(task.table),
        periods=task.periods,
        days=task.days,
        hub=as_dict(task.hub),
        envelope=asdict(task.envelope),
        noise=asdict(task.noise) if task.noise else None,
        shortage_price=None if task.set_shortage_price is None else task.shortage_price,
        splits={name: rows.tolist() for name, rows in task.splits.items()},
        dates=None if task.dates is None else task.dates.astype(int).tolist(),
        notes=list(task.notes),
        optional_series=[name for name in OPTIONAL_SERIES if name in task.series],
        inherited=list(task.inherited),
        currency=task.currency,
    )
    series = np.array([task.series[name] for name in (*SERIES, *header.optional_series)])
    return pack(header, {_SERIES: planes(series, "<f8")})


def _check(header: _Snapshot, series: dict[str, np.ndarray]) -> None:
    # Compiled code indexes these arrays unchecked.
    sound = (
        all(np.isfinite(rows).all() for rows in series.values())
        and set(header.optional_series) <= set(OPTIONAL_SERIES)
        and all((name in series) == (f"{name}_forecast" in series) for name in OPTIONAL)
        and np.min(series.get("cop", 1.0)) >= COP_RANGE[0]
        and set(header.inherited) <= set(ACTUALS)
        and (header.dates is None or set(header.splits) == set(SPLITS))
        and MINUTES_PER_DAY % header.periods == 0
        and all(row < header.rows for rows in header.splits.values() for row in rows)
        and set(header.splits) <= set(SPLITS)
        and ("test" in header.splits or not header.splits)
        and (header.dates is None or len(header.dates) == header.rows)
        and (header.dates is None or (np.diff(header.dates) > 0).all())
    )
    if not sound:
        raise InputError("Its days and splits do not fit together.")


def read_task(path: Path) -> tuple[Task, str | None]:
    """The task that `encode_task` stored, and its source."""
    with opened(path) as archive:
        header = archive.header(_Snapshot)
        names = (*SERIES, *header.optional_series)
        stacked = archive.array(_SERIES, "<f8", (len(names), header.rows, header.periods))
    series = dict(zip(names, stacked, strict=True))
    _check(header, series)
    try:
        hub = TypeAdapter(Hub).validate_python(header.hub)
        envelope = TypeAdapter(EnvelopeSettings).validate_python(header.envelope)
        kind: Any = MarketNoise if "heat_sigma" in (header.noise or ()) else Noise
        noise = TypeAdapter(kind).validate_python(header.noise) if header.noise else None
    except ValidationError as error:
        raise InputError(f"Its settings are wrong: {error.errors()[0]['msg']}.") from None
    # Only the scale of a price's deviation may pass 1.
    if noise and not (
        np.hstack(astuple(noise)).min() >= 0
        and np.hstack(astuple(noise.without("price"))).max() <= 1
    ):
        raise InputError("Its noise is out of range.")
    task = Task(
        name=header.name,
        base=header.base,
        hub=hub,
        series=series,
        splits={name: np.array(rows, np.int64) for name, rows in header.splits.items()},
        noise=noise,
        dates=None if header.dates is None else np.array(header.dates, "datetime64[D]"),
        days=header.days,
        envelope=envelope,
        notes=tuple(header.notes),
        inherited=tuple(header.inherited),
        currency=header.currency,
    )
    if header.format == 1:
        return released_snapshot(task, header.shortage_price), header.source
    return replace(task, set_shortage_price=header.shortage_price), header.source
