"""The settings of a series that is read from a file."""

import codecs
import datetime as dt
import math
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from flexeh_gym.data.limits import LONGEST_STEP
from flexeh_gym.data.spelling.formats import check_format

_FOR_MATRICES = (
    *("file", "scale", "at_least", "at_most", "sheet", "unit", "cumulative"),
    *("decimal", "encoding", "separator", "missing", "where"),
)
_FOR_STAMPS = ("time_column", "date_column", "period_column", "time_format", "year", "date_order")
# The column of values, once the rows of days are turned into rows of intervals.
DAY_VALUES = "values"
DAY_ROWS = "If each row is a day with its date, set day_rows = true and no `column`."
HOLD = "If each value holds until the next row, set hold = true."
Cell = str | int | float


class SeriesSpec(BaseModel):
    """One `[series.NAME]` table of a task file. Usually only `file` and `column` need to be set.

    Attributes:
        file: A file in any supported format, or several that follow each other in time.
        column: The column's name, or several to add up. None for a matrix, one day a row.
        subtract: A column, or several, to take away from `column`.
        scale: A factor, applied after the conversion to MW or to a price per MWh.
        at_least: Lower values are raised to this one, after `scale`.
        at_most: Higher values are lowered to this one.
        sheet: The workbook's sheet, by name or counted from 1.
        unit: Such as "kW", "MWh" (per interval) or "ct/kWh". Overrides the header.
        timezone: The zone of this file's stamps where they state none. Overrides the task's.
        time_column: The column of time stamps, or of times of day beside a date column.
        date_column: The column of dates.
        period_column: The column that numbers the periods of each day.
        time_format: The form of the stamps, in the codes of `datetime.strptime`.
        year: The year of the first row, for dates without one and for a typical year.
        start: The time of the first row, for a file without stamps.
        step_minutes: The time from one row to the next, with `start`.
        cumulative: Whether the values are the readings of a meter that counts up.
        hold: Whether a value holds until the next row, as in a log of changes or a daily price.
        day_rows: Whether each row is a day with its date, and each column a period.
        stamps: Whether a stamp marks the start or the end of its interval.
        skipped_hour: "drop" discards values in the hour that summer time skips.
        date_order: The order of day, month and year in dates such as 01/02/03.
        decimal: The decimal mark.
        encoding: The text encoding.
        separator: The character between fields.
        missing: Additional texts or numbers that stand for a missing value.
        where: Keeps the rows in which each named column holds the given value, or one of a list.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: str | list[str]
    column: str | list[str] | None = None
    subtract: str | list[str] | None = None
    scale: float = Field(default=1.0, allow_inf_nan=False, strict=True)
    at_least: float | None = Field(default=None, allow_inf_nan=False, strict=True)
    at_most: float | None = Field(default=None, allow_inf_nan=False, strict=True)
    sheet: str | int | None = None
    unit: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    period_column: str | None = None
    time_format: str | None = None
    year: int | None = Field(default=None, ge=1900, lt=2200, strict=True)
    start: dt.datetime | None = None
    step_minutes: float | None = Field(default=None, ge=1 / 60, le=LONGEST_STEP / 60, strict=True)
    cumulative: bool | None = Field(default=None, strict=True)
    hold: bool | None = Field(default=None, strict=True)
    day_rows: bool | None = Field(default=None, strict=True)
    stamps: Literal["start", "end"] | None = None
    skipped_hour: Literal["refuse", "drop"] = "refuse"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    separator: str | None = None
    missing: list[str | float] | None = None
    where: dict[str, Cell | Annotated[list[Cell], Field(min_length=1)]] = Field(
        default_factory=dict
    )

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # An older pickle lacks the settings that came later.
        settings = dict(SeriesSpec(file="any")) | state["__dict__"]
        super().__setstate__(state | {"__dict__": settings})

    @property
    def files(self) -> list[str]:
        """`file` as a list."""
        return [self.file] if isinstance(self.file, str) else self.file

    @property
    def columns(self) -> list[str]:
        """`column` as a list, empty for a matrix."""
        return [self.column] if isinstance(self.column, str) else self.column or []

    @property
    def subtracted(self) -> list[str]:
        """`subtract` as a list."""
        return [self.subtract] if isinstance(self.subtract, str) else self.subtract or []

    @property
    def bounds(self) -> tuple[float, float]:
        """`at_least` and `at_most`, infinite where not set."""
        low, high = self.at_least, self.at_most
        return -math.inf if low is None else low, math.inf if high is None else high

    @field_validator("file", "column", "subtract")
    @classmethod
    def _names(cls, value: str | list[str] | None) -> str | list[str] | None:
        names = [value] if isinstance(value, str) else value
        if names is not None and not (names and all(name.strip() for name in names)):
            raise ValueError("must not be empty")
        return value

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | int | float) else value

    @field_validator("start", mode="before")
    @classmethod
    def _time(cls, value: Any) -> Any:
        with suppress(ValueError):
            value = dt.datetime.fromisoformat(value) if isinstance(value, str) else value
        if value is not None and not (isinstance(value, dt.date) and 1900 <= value.year < 2200):
            raise ValueError('must be a time from 1900 to 2199, such as "2023-01-01 00:00"')
        return value

    @field_validator("time_format")
    @classmethod
    def _codes(cls, value: str | None) -> str | None:
        if value is not None:
            check_format(value)
        return value

    @field_validator("separator")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        value = "\t" if value in ("tab", "\\t") else value
        if value is not None and (len(value) != 1 or value in '"\r\n\0'):
            raise ValueError('must be one character, such as ";" or "\\t"')
        return value

    @field_validator("encoding")
    @classmethod
    def _text_encoding(cls, value: str | None) -> str | None:
        try:
            "a".encode(value or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{value!r} is not an encoding, such as "cp1250"') from None
        return value and codecs.lookup(value).name

    @model_validator(mode="before")
    @classmethod
    def _day_values(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and given.get("day_rows") is True):
            return given
        for key in "column", "subtract", "time_column", "period_column", "start", "hold":
            if given.get(key) not in (None, False, DAY_VALUES):
                raise ValueError(f"with day_rows the columns are the periods, so remove {key}")
        return given | {"column": DAY_VALUES}

    @model_validator(mode="after")
    def _all_used(self) -> "SeriesSpec":
        if self.time_column and self.period_column:
            raise ValueError("set time_column or period_column, not both")
        given = [
            key for key, value in self if value not in (None, {}, "refuse") and key != "day_rows"
        ]
        if self.column is None and (unused := [key for key in given if key not in _FOR_MATRICES]):
            raise ValueError(
                f"{unused[0]} needs a `column`, or day_rows = true; without either the file is a "
                'matrix. The first column of a file without a header is "column 1"'
            )
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("at_least is above at_most")
        if (self.start is None) != (self.step_minutes is None):
            raise ValueError("set start and step_minutes together")
        if self.start and (unused := [key for key in given if key in _FOR_STAMPS]):
            raise ValueError(f"with start the rows are counted, so {unused[0]} has no use")
        if self.start and len(self.files) > 1:
            raise ValueError("start is the first time of one file; join the files")
        if self.cumulative and self.column is None:
            raise ValueError("cumulative needs a `column`; a matrix has no readings to subtract")
        if self.cumulative and self.stamps:
            raise ValueError("a meter is read at its stamp, so cumulative takes no `stamps`")
        return self
