"""Where a series is, and the settings that settle what its file leaves open."""

import codecs
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator


class SeriesSpec(BaseModel):
    """One `[series.NAME]` table of a task file. All but `file` and `column` is usually detected.

    Attributes:
        file: A CSV file or workbook, or several that follow each other in time.
        column: The column's name, or several to add up. None for a matrix, one day a row.
        subtract: A column, or several, to take away from `column`.
        scale: A factor, applied after the conversion to MW or to a price per MWh.
        at_least: Lower values are raised to this one, after `scale`.
        sheet: The workbook's sheet, by name or counted from 1.
        unit: Such as "kW", "MWh" (per interval) or "ct/kWh". Overrides the header.
        timezone: The zone of this file's stamps where they state none. Overrides the task's.
        time_column: The column of time stamps, or of times of day beside a date column.
        date_column: The column of dates.
        period_column: The column that numbers the periods of each day.
        stamps: Whether a stamp marks the start or the end of its interval.
        skipped_hour: "drop" discards values in the hour that summer time skips.
        date_order: The order of day, month and year in dates such as 01/02/03.
        decimal: The decimal mark.
        encoding: The text encoding.
        separator: The character between fields.
        missing: Further texts or numbers that stand for a missing value.
        where: Keeps the rows in which each named column holds the given value.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    file: str | list[str]
    column: str | list[str] | None = None
    subtract: str | list[str] | None = None
    scale: float = Field(default=1.0, allow_inf_nan=False, strict=True)
    at_least: float | None = Field(default=None, allow_inf_nan=False, strict=True)
    sheet: str | int | None = None
    unit: str | None = None
    timezone: str | None = None
    time_column: str | None = None
    date_column: str | None = None
    period_column: str | None = None
    stamps: Literal["start", "end"] | None = None
    skipped_hour: Literal["refuse", "drop"] = "refuse"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    separator: str | None = None
    missing: list[str | float] | None = None
    where: dict[str, str | int | float] = Field(default_factory=dict)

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

    @model_validator(mode="after")
    def _all_used(self) -> "SeriesSpec":
        if self.time_column and self.period_column:
            raise ValueError("set time_column or period_column, not both")
        if self.column is None:
            dated = ("timezone", "time_column", "date_column", "period_column", "stamps")
            for key in (*dated, "skipped_hour", "date_order", "where", "subtract"):
                if getattr(self, key) not in (None, {}, "refuse"):
                    raise ValueError(f"{key} needs a `column`; without one the file is a matrix")
        return self
