"""The combined heat and power unit."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from flexeh_gym.checks import number, set_number
from flexeh_gym.errors import InputError
from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.statement import Limit, Statement, Variable

Point = tuple[float, float]


def _convex_polygon(vertices: Any) -> tuple[Point, ...]:
    """The vertices, anticlockwise. One point or a segment is a valid region too."""
    try:
        pairs = [(heat, power) for heat, power in vertices]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(f"vertices must be a list of [heat, power] pairs, not {vertices!r}.")
    points = [(number("A vertex's heat", q, 0), number("A vertex's power", p, 0)) for q, p in pairs]
    points = [a for i, a in enumerate(points) if a != points[i - 1]] or points[:1]
    tolerance = 1e-12 * max(map(max, points)) ** 2
    sides = [
        (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
        for a, b in zip(points, points[1:] + points[:1], strict=True)
        for c in points
    ]
    left, right = max(sides) > tolerance, min(sides) < -tolerance
    if left and right:
        raise InputError(
            "The CHP's region is not convex: vertices must go once around a convex polygon, "
            f"in order, but are {points}."
        )
    if not left and not right:
        return tuple(sorted({min(points), max(points)}))
    return tuple(points if left else reversed(points))


@dataclass(frozen=True)
class Chp:
    """The combined heat and power unit, equation (1) of the paper.

    `vertices` are the corners of its operating region, as (heat, power) in MW. With power p and
    heat q, an hour costs `power_quadratic p² + power_linear p + heat_quadratic q² +
    heat_linear q + cross p q + fixed_per_hour` dollars. Without a `commitment` it is always on.
    """

    vertices: tuple[Point, ...] = ((0.0, 247.0), (180.0, 215.0), (104.8, 81.0), (0.0, 99.0))
    power_quadratic: float = 0.03
    power_linear: float = 14.0
    heat_quadratic: float = 0.03
    heat_linear: float = 4.2
    cross: float = 0.03
    fixed_per_hour: float = 4000.0
    _: KW_ONLY
    commitment: Commitment | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "vertices", _convex_polygon(self.vertices))
        for name in ("power_linear", "heat_linear", "fixed_per_hour"):
            set_number(self, name, 0)
        for name in ("power_quadratic", "heat_quadratic", "cross"):
            set_number(self, name)
        a, c = self.power_quadratic, self.heat_quadratic
        if a < 0 or c < 0 or self.cross**2 > 4 * a * c * (1 + 1e-12):
            raise InputError(
                "The CHP's cost is not convex: power_quadratic and heat_quadratic must be at "
                "least 0, and cross² at most 4 × their product."
            )
        if not isinstance(self.commitment, Commitment | None):
            raise InputError(f"commitment must be a Commitment or None, not {self.commitment!r}.")

    @property
    def heat_range_mw(self) -> Point:
        """The least and the most heat."""
        return min(q for q, _ in self.vertices), max(q for q, _ in self.vertices)

    @property
    def power_range_mw(self) -> Point:
        """The least and the most power."""
        return min(p for _, p in self.vertices), max(p for _, p in self.vertices)

    @property
    def highest_marginal_cost(self) -> float:
        """The most that one more MWh of power or of heat costs, anywhere in the region."""
        return max(
            max(
                2 * self.power_quadratic * p + self.cross * q + self.power_linear,
                2 * self.heat_quadratic * q + self.cross * p + self.heat_linear,
            )
            for q, p in self.vertices
        )

    @property
    def half_planes(self) -> list[tuple[float, float, float]]:
        """The region's edges as rows (u, v, limit), meaning `u heat + v power <= limit`.

        If the region is a segment, only `heat_range_mw` and `power_range_mw` bound its ends.
        """
        rows = []
        for (q0, p0), (q1, p1) in zip(
            self.vertices, self.vertices[1:] + self.vertices[:1], strict=True
        ):
            if length := math.hypot(q1 - q0, p1 - p0):
                u, v = (p1 - p0) / length, (q0 - q1) / length
                rows.append((u, v, u * q0 + v * p0))
        return rows

    def statement(self, name: str) -> Statement:
        """The CHP's variables, limits and cost, for the dispatch and the planners."""
        p, q = f"{name}_power", f"{name}_heat"
        power, heat = self.power_range_mw, self.heat_range_mw
        planes = self.half_planes
        if len(self.vertices) <= 2 and self.commitment:
            planes += [(1, 0, heat[1]), (-1, 0, -heat[0]), (0, 1, power[1]), (0, -1, -power[0])]
        # A polygon's edges imply the variables' bounds, and a model with fewer rows solves faster.
        implied = len(self.vertices) > 2 and not self.commitment
        return Statement(
            name,
            (
                Variable(p, *power, self.power_linear, {"power": 1.0}, implied=implied),
                Variable(q, *heat, self.heat_linear, {"heat": 1.0}, implied=implied),
            ),
            tuple(Limit({q: u, p: v}, limit) for u, v, limit in planes),
            {(p, p): self.power_quadratic, (q, q): self.heat_quadratic, (p, q): self.cross},
            self.fixed_per_hour,
            switch=self.commitment,
            scheduled=True,
        )
