"""Snapshots of users' tasks, stored on a board so that it verifies on another machine."""

import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from flexeh_gym.data.results import DatedDays
from flexeh_gym.data.spelling.zones import find_zone, offset_text
from flexeh_gym.errors import InputError
from flexeh_gym.files import formats
from flexeh_gym.files.archives import byte_planes, opened, pack
from flexeh_gym.files.documents import Document, first_problem, parse
from flexeh_gym.hub import Hub
from flexeh_gym.hub.fields import further_series
from flexeh_gym.hub.heat_pump import COP_RANGE
from flexeh_gym.hub.settings import as_dict
from flexeh_gym.hub.tables import changed
from flexeh_gym.leaderboard.records import Count, Line, Name, task_label
from flexeh_gym.releases.tasks import released_snapshot
from flexeh_gym.releases.tasks_0_3 import earlier_snapshot
from flexeh_gym.tasks.days import DEFAULT_CURRENCY
from flexeh_gym.tasks.sampling import FurtherNoise, MarketNoise, Noise
from flexeh_gym.tasks.series import ACTUALS, MINUTES_PER_DAY, OPTIONAL, OPTIONAL_SERIES, SERIES
from flexeh_gym.tasks.sessions import Sessions
from flexeh_gym.tasks.settings import EnvelopeSettings
from flexeh_gym.tasks.sites.catalogue import SITES
from flexeh_gym.tasks.splits import SPLITS
from flexeh_gym.tasks.task import Task

_SERIES = "series.f64"
# Each takes 16 of the 64 random bits of a period.
_MOST_NOISY_LOADS = 4


class _StoredSessions(Document):
    """One flexible load's `Sessions`."""

    arrive: list[Annotated[int, Field(ge=-(10**11), le=10**11)]]
    depart: list[Annotated[int, Field(ge=-(10**11), le=10**11)]]
    energy_mwh: list[Annotated[float, Field(ge=0, allow_inf_nan=False)]]
    known: bool

    @classmethod
    def of(cls, sessions: Sessions) -> "_StoredSessions":
        return cls(**{key: np.asarray(value).tolist() for key, value in vars(sessions).items()})

    def checked(self) -> Sessions:
        arrive, depart = np.array(self.arrive, np.int64), np.array(self.depart, np.int64)
        alike = len(arrive) == len(depart) == len(self.energy_mwh)
        if not alike or (np.diff(np.column_stack([arrive, depart]).ravel()) < 0).any():
            raise InputError("Its sessions are out of order.")
        return Sessions(arrive, depart, np.array(self.energy_mwh), self.known)


class _Snapshot(Document):
    """A snapshot's header. Format 3 ends at `timezone`, 2 at `inherited`, and 1 at `notes`."""

    format: int = formats.TASK_SNAPSHOT.number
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
    # The clock of dated data, which demand charges follow.
    utc_offset_minutes: Annotated[int, Field(gt=-1440, lt=1440)] | None = None
    timezone: str | None = None
    without_stores: dict[str, Any] | None = None
    known: list[str] = Field(default_factory=list)
    tomorrow_known_at: float | None = None
    # The measured site whose data it holds.
    site: str | None = None
    bills_in_standard_time: bool = False
    sessions: dict[str, _StoredSessions] = Field(default_factory=dict)
    readings: str = "present"


def _optional_series(hub: Hub) -> list[str]:
    """The series that a task with this hub may lack."""
    further = (f"{name}{end}" for name in further_series(hub) for end in ("", "_forecast"))
    return list(dict.fromkeys([*OPTIONAL_SERIES, *further]))


def _zone_name(task: Task) -> str | None:
    """The name of the task's zone, which may be any library's if it came from a DataFrame."""
    if (zone := task.timezone) is None:
        return None
    if (offset := zone.utcoffset(None)) is not None:
        return offset_text(int(offset.total_seconds()))
    try:
        return str(find_zone(re.sub(r".*zoneinfo/|'\)$", "", str(zone))))
    except InputError:
        if not (task.fields.billing or task.hub.flexible_loads):
            return None
        raise InputError(
            f"A board must store the time zone of the charges or sessions of {task.label}, "
            f'but {zone} has no name. Make the task with one, such as timezone="Europe/Berlin".'
        ) from None


def encode_task(task: Task, source: str | None) -> bytes:
    """Serialise `task` as a snapshot. `source` is its task file's path, relative to the board."""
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
        optional_series=[name for name in _optional_series(task.hub) if name in task.series],
        inherited=list(task.inherited),
        currency=task.currency,
        utc_offset_minutes=task.reading.utc_offset_minutes if task.reading else None,
        timezone=_zone_name(task),
        without_stores=dict(task.without_stores) if task.without_stores else None,
        known=list(task.known),
        tomorrow_known_at=task.tomorrow_known_at,
        site=task.measured_site.name if task.measured_site else None,
        bills_in_standard_time=task.bills_in_standard_time,
        sessions={name: _StoredSessions.of(x) for name, x in (task.sessions or {}).items()},
        readings=task.readings,
    )
    unused = set() if header.sessions else {"sessions"}
    if header.readings == "present":
        unused.add("readings")
    series = np.array([task.series[name] for name in (*SERIES, *header.optional_series)])
    return pack(header.model_dump_json(exclude=unused), {_SERIES: byte_planes(series, "<f8")})


def _check(header: _Snapshot, hub: Hub, series: dict[str, np.ndarray]) -> None:
    paired = (*OPTIONAL, *further_series(hub))
    # Compiled code indexes these arrays unchecked.
    sound = (
        all(np.isfinite(rows).all() for rows in series.values())
        and set(header.optional_series) <= set(_optional_series(hub))
        and all((name in series) == (f"{name}_forecast" in series) for name in paired)
        and np.min(series.get("cop", 1.0)) >= COP_RANGE[0]
        and set(header.known) <= series.keys()
        and header.site in (None, *SITES)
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


def _noise(stored: dict[str, Any], series: dict[str, np.ndarray]) -> Noise | MarketNoise:
    kind: Any = Noise
    if "loads" in stored:
        kind = FurtherNoise
    elif "heat_sigma" in stored:
        kind = MarketNoise
    try:
        noise = TypeAdapter(kind).validate_python(stored)
    except ValidationError as error:
        raise InputError(f"Its noise is wrong: {first_problem(error)[1]}.") from None
    sizes = asdict(noise)
    loads = sizes.pop("loads", ())
    # Only the scale of a price's deviation may pass 1.
    bounded = [x for name, x in sizes.items() if name not in ("price_sigma", "deviation_scale")]
    if not (
        np.hstack([*sizes.values()]).min() >= 0
        and np.hstack(bounded).max() <= 1
        and len(sizes.get("sigmas", ())) == len(loads) <= _MOST_NOISY_LOADS
        and set(loads) <= series.keys() - set(SERIES)
    ):
        raise InputError("Its noise is out of range.")
    return noise


def read_task(path: Path) -> tuple[Task, str | None]:
    """The task that `encode_task` stored, and its source."""
    with opened(path) as archive:
        header = parse(_Snapshot, archive.header())
        names = (*SERIES, *header.optional_series)
        stacked = archive.array(_SERIES, "<f8", (len(names), header.rows, header.periods))
    series = dict(zip(names, stacked, strict=True))
    hub = changed(Hub(), header.hub, "hub")
    envelope = changed(EnvelopeSettings(), header.envelope, "envelope")
    noise = _noise(header.noise, series) if header.noise else None
    _check(header, hub, series)
    dates = None if header.dates is None else np.array(header.dates, "datetime64[D]")
    clock = None
    if dates is not None and header.utc_offset_minutes is not None:
        zone = None if header.timezone is None else find_zone(header.timezone)
        clock = DatedDays(dates, header.utc_offset_minutes, {}, {}, {}, zone=zone)
    sessions = {name: stored.checked() for name, stored in header.sessions.items()}
    task = Task(
        name=header.name,
        base=header.base,
        hub=hub,
        series=series,
        splits={name: np.array(rows, np.int64) for name, rows in header.splits.items()},
        noise=noise,
        dates=dates,
        reading=clock,
        days=header.days,
        envelope=envelope,
        notes=tuple(header.notes),
        inherited=tuple(header.inherited),
        currency=header.currency,
        without_stores=header.without_stores,
        known=tuple(header.known),
        tomorrow_known_at=header.tomorrow_known_at,
        bills_in_standard_time=header.bills_in_standard_time,
        sessions=sessions if hub.flexible_loads else None,
        readings=header.readings,
    )
    if header.site is not None:
        # The copy stands in for the site itself, so that a board verifies without a download.
        task = replace(task, measured_site=replace(task, name=header.site, readings="present"))
    if header.format == 1:
        return released_snapshot(task, header.shortage_price), header.source
    task = replace(task, set_shortage_price=header.shortage_price)
    return earlier_snapshot(task) if header.format < 4 else task, header.source
