"""The hub's devices. Defaults are the case study of Feng, Wei and Chen (2024)."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from flexeh_gym.checks import number, set_number
from flexeh_gym.errors import InputError

__all__ = ["Boiler", "Chp", "Grid", "Hub", "Store"]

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
    """The co-generation unit, equation (1).

    `vertices` are (heat, power) in MW. With power p and heat q, an hour costs
    `power_quadratic p² + power_linear p + heat_quadratic q² + heat_linear q + cross p q +
    fixed_per_hour` dollars.
    """

    vertices: tuple[Point, ...] = ((0.0, 247.0), (180.0, 215.0), (104.8, 81.0), (0.0, 99.0))
    power_quadratic: float = 0.03
    power_linear: float = 14.0
    heat_quadratic: float = 0.03
    heat_linear: float = 4.2
    cross: float = 0.03
    fixed_per_hour: float = 4000.0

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

    @property
    def heat_range_mw(self) -> Point:
        """The least and the most heat."""
        return min(q for q, _ in self.vertices), max(q for q, _ in self.vertices)

    @property
    def power_range_mw(self) -> Point:
        """The least and the most power."""
        return min(p for _, p in self.vertices), max(p for _, p in self.vertices)

    @property
    def half_planes(self) -> list[tuple[float, float, float]]:
        """Rows (u, v, limit) with `u heat + v power <= limit`; the ranges close a segment."""
        rows = []
        for (q0, p0), (q1, p1) in zip(
            self.vertices, self.vertices[1:] + self.vertices[:1], strict=True
        ):
            if length := math.hypot(q1 - q0, p1 - p0):
                u, v = (p1 - p0) / length, (q0 - q1) / length
                rows.append((u, v, u * q0 + v * p0))
        return rows


@dataclass(frozen=True)
class Boiler:
    """The boiler, equation (2)."""

    min_mw: float = 40.0
    max_mw: float = 150.0
    cost_per_mwh: float = 10.55
    fixed_per_hour: float = 600.0

    def __post_init__(self) -> None:
        for name in ("min_mw", "max_mw", "cost_per_mwh", "fixed_per_hour"):
            set_number(self, name, 0)
        if self.min_mw > self.max_mw:
            raise InputError(f"min_mw ({self.min_mw:g}) exceeds max_mw ({self.max_mw:g}).")


@dataclass(frozen=True)
class Grid:
    """The link to the grid. It imports only; the price is a series of the task."""

    import_mw: float = 100.0

    def __post_init__(self) -> None:
        set_number(self, "import_mw", 0)


@dataclass(frozen=True)
class Store:
    """A battery or thermal store, equation (14). Efficiencies of 1 give ideal storage, (3).

    Ratings are measured on the hub's side. `initial_fraction` is the level at an episode's start.
    """

    capacity_mwh: float
    charge_mw: float
    discharge_mw: float
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    initial_fraction: float = 0.5

    def __post_init__(self) -> None:
        for name in ("capacity_mwh", "charge_mw", "discharge_mw"):
            set_number(self, name, 0)
        for name in ("charge_efficiency", "discharge_efficiency"):
            set_number(self, name, 0.01, 1)
        set_number(self, "initial_fraction", 0, 1)


@dataclass(frozen=True)
class Hub:
    """All devices. `wind_mw` and `solar_mw` are installed capacities; built-in days follow them."""

    chp: Chp = field(default_factory=Chp)
    boiler: Boiler = field(default_factory=Boiler)
    grid: Grid = field(default_factory=Grid)
    battery: Store = field(default_factory=lambda: Store(800, 200, 200, 0.97, 0.97))
    thermal: Store = field(default_factory=lambda: Store(800, 100, 100, 0.98, 0.98))
    wind_mw: float = 800.0
    solar_mw: float = 400.0

    def __post_init__(self) -> None:
        kinds = {"chp": Chp, "boiler": Boiler, "grid": Grid, "battery": Store, "thermal": Store}
        for name, kind in kinds.items():
            if not isinstance(getattr(self, name), kind):
                raise InputError(f"{name} must be a {kind.__name__}, not {getattr(self, name)!r}.")
        set_number(self, "wind_mw", 0)
        set_number(self, "solar_mw", 0)

    @property
    def initial_levels_mwh(self) -> Point:
        """The battery's and the thermal store's level at the start of an episode."""
        return (
            self.battery.capacity_mwh * self.battery.initial_fraction,
            self.thermal.capacity_mwh * self.thermal.initial_fraction,
        )

    @property
    def fixed_per_hour(self) -> float:
        """The cost that no dispatch can avoid."""
        return self.chp.fixed_per_hour + self.boiler.fixed_per_hour

    @property
    def firm_power_mw(self) -> float:
        """The most power without renewables and storage."""
        return self.chp.power_range_mw[1] + self.grid.import_mw

    @cached_property
    def base_power_mw(self) -> float:
        """The unit of per-unit power: 400 MW for the paper's hub, in proportion to firm power."""
        size = self.firm_power_mw or self.battery.discharge_mw or self.boiler.max_mw or 1.0
        return 400.0 * size / 347.0

    @cached_property
    def base_price(self) -> float:
        """The unit of per-unit prices: the highest marginal fuel cost, $32.3/MWh in the paper."""
        chp = self.chp
        marginal = [self.boiler.cost_per_mwh]
        for q, p in chp.vertices:
            marginal.append(2 * chp.power_quadratic * p + chp.cross * q + chp.power_linear)
            marginal.append(2 * chp.heat_quadratic * q + chp.cross * p + chp.heat_linear)
        return max(marginal) or 1.0
