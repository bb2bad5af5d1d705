"""A rendered table as plain data, so that one that has not changed need not be made again."""

import math

from pydantic import BaseModel, ConfigDict

from flexeh_gym.leaderboard import wording
from flexeh_gym.leaderboard.ranks import Row
from flexeh_gym.leaderboard.records import Contest


class Point(BaseModel):
    """A row, as the overview and the picture show it. `value` is what it is ranked by."""

    model_config = ConfigDict(frozen=True)
    label: str
    oracle: bool
    guard: bool
    learned: bool
    value: float
    ends: tuple[float, float] | None
    unreliable: bool
    score: str
    text: str

    @classmethod
    def of(cls, row: Row) -> "Point":
        """The point of a row."""
        value, ends = row.score
        return cls(
            label=row.label,
            oracle=row.oracle,
            guard=row.guard,
            learned=bool(row.training_seeds),
            value=value,
            ends=ends if math.isfinite(ends[1]) else None,
            unreliable=bool(row.interval_doubt),
            score=wording.score(row),
            text=f"{wording.score(row)} ({wording.interval(row)})",
        )


class Section(BaseModel):
    """One table's part of each exported file."""

    model_config = ConfigDict(frozen=True)
    contest: Contest
    title: str
    in_money: bool
    points: list[Point]
    markdown: str
    latex: str
    row_lines: str
    pair_lines: str
