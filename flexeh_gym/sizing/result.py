"""The result of a sizing: the designs that were compared, and the one to buy."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from flexeh_gym.files import formats
from flexeh_gym.sizing import wording
from flexeh_gym.sizing.designs import Design
from flexeh_gym.sizing.offers import Sizes
from flexeh_gym.sizing.resizing import resized_task
from flexeh_gym.sizing.study import SizingStudy
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["HindsightSizes", "SizingResult"]

# Yearly costs within this share of each other are equal but for the solvers' rounding.
_TIE = 1e-8


@dataclass(frozen=True)
class HindsightSizes:
    """The optimum of the linear program, before its sizes are rounded.

    Attributes:
        yearly_cost: The yearly bill, with the annuities and the upkeep of the sizes.
        resold_mwh: For each connection on which it buys and sells at once, that energy.
    """

    sizes: Sizes
    yearly_cost: float
    resold_mwh: Mapping[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class SizingResult:
    """What `size` returns.

    Attributes:
        policy: The name of the policy, or "hindsight".
        hindsight: The best sizes with perfect foresight.
        designs: All that were compared. Buying nothing is the first.
    """

    study: SizingStudy
    policy: str
    guard: bool
    seed: int
    hindsight: HindsightSizes
    designs: tuple[Design, ...]

    def __repr__(self) -> str:
        return "\n  ".join([f"<Sizing of {self.title}", self.recommendation, *self.remarks]) + ">"

    @property
    def title(self) -> str:
        """The task and the dates."""
        return f"{self.study.task.label}, {self.study.dates[0]} to {self.study.dates[1]}"

    @property
    def nothing(self) -> Design:
        """Buying nothing, against which every saving is measured."""
        return self.designs[0]

    @property
    def simulated(self) -> bool:
        """Whether the designs were run under a policy, and not only solved in hindsight."""
        return self.nothing.itemised is not None

    @property
    def recommended(self) -> Design:
        """The design with the lowest yearly cost under the policy. A tie goes to the smallest."""
        lowest = min(design.yearly_cost for design in self.designs)
        tied = [x for x in self.designs if x.yearly_cost <= lowest + _TIE * abs(lowest)]
        return min(tied, key=lambda design: (design.investment, sum(design.sizes.values())))

    @property
    def recommendation(self) -> str:
        """What to buy and what it earns, in one sentence."""
        return wording.recommendation(self)

    @property
    def remarks(self) -> tuple[str, ...]:
        """What a reader of the result should know, such as a size at its limit."""
        return tuple(dict.fromkeys(wording.remarks(self)))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """All that the result rests on, beyond the hub and its data."""
        return tuple(wording.assumptions(self))

    def task(self, design: Design | None = None) -> Task:
        """The task with the sizes of a design, by default the recommended one."""
        sizes = (design or self.recommended).sizes
        return resized_task(self.study.task, self.study.offers, sizes)

    def frame(self) -> "pd.DataFrame":
        """A row for each design: its sizes, its returns, and those in hindsight."""
        import pandas as pd

        rows = {}
        for design in self.designs:
            hindsight = vars(design.hindsight)
            rows[design.name] = {
                **design.sizes,
                "investment": design.investment,
                **{name: getattr(design, name) for name in hindsight},
                **{f"hindsight_{name}": value for name, value in hindsight.items()},
            }
        return pd.DataFrame(rows, dtype=float).T.rename_axis("design")

    def summary(self) -> dict[str, Any]:
        """Plain data for a JSON file."""
        study, best = self.study, self.hindsight
        return {
            "format": formats.SIZING.number,
            "version": version("flexeh-gym"),
            "task": study.task.label,
            "task_fingerprint": study.span.daily.fingerprint,
            "policy": self.policy,
            "readings": study.task.readings,
            "guard": self.guard,
            "seed": self.seed,
            "from": str(study.dates[0]),
            "to": str(study.dates[1]),
            "years": study.years,
            "currency": study.task.currency,
            "recommendation": self.recommendation,
            "recommended": self.recommended.summary(),
            "hindsight": {"sizes": dict(best.sizes), "yearly_cost": best.yearly_cost},
            "designs": [design.summary() for design in self.designs],
            "remarks": list(self.remarks),
            "assumptions": list(self.assumptions),
        }

    def html(self) -> str:
        """A page to show to a client. It needs no other file and no network."""
        from flexeh_gym.sizing.page import sizing_page

        return sizing_page(self)

    def plot(self) -> "Figure":
        """Each design's yearly saving and net present value, under the policy and in hindsight."""
        from flexeh_gym.sizing.figure import designs_figure

        return designs_figure(self)
