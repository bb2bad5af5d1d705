"""Rendered tables as plain data, cached so that unchanged ones are not rendered again."""

import math
from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict

from flexeh_gym.leaderboard import wording
from flexeh_gym.leaderboard.names import labelled
from flexeh_gym.leaderboard.ranks import Row
from flexeh_gym.leaderboard.records import Contest
from flexeh_gym.tasks.days import DEFAULT_CURRENCY


class Point(BaseModel):
    """One row's score, as the overview and the chart show it. `value` is its ranking score."""

    model_config = ConfigDict(frozen=True)
    label: str
    policy: str
    marks: tuple[str, ...]
    seeds: int
    oracle: bool
    guard: bool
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
            policy=row.policy,
            marks=row.results[0].marks,
            seeds=len(row.training_seeds),
            oracle=row.oracle,
            guard=row.guard,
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
    narrow_latex: str
    row_lines: str
    pair_lines: str
    currency: str = DEFAULT_CURRENCY


def aligned(sections: Sequence[Section]) -> list[Section]:
    """Give each agent one label in all tables, even where they hold different numbers of seeds."""
    counts: dict[tuple[str, tuple[str, ...]], set[int]] = {}
    for point in (point for section in sections for point in section.points if point.seeds):
        counts.setdefault((point.policy, point.marks), set()).add(point.seeds)

    def relabelled(point: Point) -> Point:
        if not point.seeds or len(seen := counts[point.policy, point.marks]) == 1:
            return point
        marks = (*point.marks, f"{min(seen)}–{max(seen)} seeds")
        return point.model_copy(update={"label": labelled(point.policy, marks)})

    return [s.model_copy(update={"points": list(map(relabelled, s.points))}) for s in sections]
