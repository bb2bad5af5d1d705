"""Settings of the day-ahead problem."""

from dataclasses import dataclass
from typing import Literal

from flexeh_gym.checks import choice, flag, set_number
from flexeh_gym.errors import InputError

__all__ = ["EnvelopeSettings"]


@dataclass(frozen=True)
class EnvelopeSettings:
    """How the day-ahead envelope, problem (7) of the paper, is posed and solved.

    Attributes:
        alpha, beta: The band [α w^m, β w^m] that the envelope should cover. With both "auto",
            Appendix B chooses them for each day.
        omega: The weight on squared width, per MW. By default 0.4 / the hub's unit power.
        strict: Enforce (7c) and the heat balance, and fail if they cannot hold. By default they
            are soft constraints, and their violation is reported.
        tie_break: Make the optimum unique by preferring cheap, gentle trajectories.
        solver: "piqp", "clarabel" or "ecos". All give the same envelope.
    """

    alpha: float | Literal["auto"] = 0.75
    beta: float | Literal["auto"] = 0.9
    omega: float | None = None
    strict: bool = False
    tie_break: bool = True
    solver: str = "piqp"

    def __post_init__(self) -> None:
        if (self.alpha == "auto") != (self.beta == "auto"):
            raise InputError('Appendix B chooses alpha and beta together: set both to "auto".')
        if self.alpha != "auto":
            set_number(self, "alpha", 0, 1)
            set_number(self, "beta", 0, 1)
            if self.alpha > float(self.beta):
                raise InputError(f"alpha ({self.alpha}) must not exceed beta ({self.beta}).")
        if self.omega is not None:
            set_number(self, "omega", 0)
        flag("strict", self.strict)
        flag("tie_break", self.tie_break)
        choice("solver", self.solver, ("piqp", "clarabel", "ecos"))
