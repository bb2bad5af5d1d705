"""The designs that are compared, and what each one is worth."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flexeh_gym.simulation.bill import Bill
from flexeh_gym.sizing.offers import Offers, Sizes, annuity
from flexeh_gym.sizing.study import SizingStudy

__all__ = ["Design", "Returns"]

NOTHING, BEST = "Buy nothing", "Best in hindsight"
MOST_DESIGNS = 8
_MULTIPLES = {"Half as large": 0.5, "1.5 times as large": 1.5}


@dataclass(frozen=True)
class Returns:
    """What a design costs and earns, against buying nothing, in the task's currency.

    Attributes:
        bill: The operating cost of the run.
        yearly_bill: That cost for one year.
        yearly_cost: The yearly bill, with the annuities and the upkeep of the sizes.
        saving: By how much the yearly bill is under that of buying nothing.
        payback_years: The investment over the saving less upkeep. None if nothing is bought, or
            if the saving does not exceed the upkeep.
        npv: The net present value: the fall in `yearly_cost`, over the annuity of the longest life
            in the table.
    """

    bill: float
    yearly_bill: float
    yearly_cost: float
    saving: float
    payback_years: float | None
    npv: float


@dataclass(frozen=True, eq=False)
class Design(Returns):
    """One set of sizes. It has the attributes of `Returns`, which are those under the policy.

    Attributes:
        name: How it was chosen, such as "Best in hindsight".
        sizes: In MW and MWh, by keys such as `battery_mwh`, `battery_mw` and `solar_mw`.
        hindsight: Its returns with perfect foresight and on/off decisions relaxed.
        unserved_mwh: The load that the run leaves unserved.
        itemised: The bill of its simulation, or None if the policy is "hindsight".
        remarks: What a reader of that bill should know.
        week: Each connection's import and export and each store's level in the typical week.
    """

    name: str
    sizes: Sizes
    investment: float
    hindsight: Returns
    unserved_mwh: float
    itemised: Bill | None = field(repr=False)
    remarks: tuple[str, ...] = field(repr=False)
    week: Mapping[str, np.ndarray] = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """Plain data for a JSON file."""
        hindsight = vars(self.hindsight)
        return {
            "name": self.name,
            "sizes": dict(self.sizes),
            "investment": self.investment,
            **{name: getattr(self, name) for name in hindsight},
            "hindsight": dict(hindsight),
            "unserved_mwh": self.unserved_mwh,
            "items": dict(self.itemised.items) if self.itemised else None,
            "peaks_mw": dict(self.itemised.peaks_mw) if self.itemised else None,
            "remarks": list(self.remarks),
        }


def returns_of(study: SizingStudy, sizes: Sizes, bill: float, bill_of_nothing: float) -> Returns:
    """The returns of these sizes, from the run's bill with them and without."""
    offers, saving = study.offers, (bill_of_nothing - bill) / study.years
    net, owning = saving - offers.upkeep(sizes), offers.yearly_cost(sizes)
    return Returns(
        bill=bill,
        yearly_bill=bill / study.years,
        yearly_cost=bill / study.years + owning,
        saving=saving,
        payback_years=offers.investment(sizes) / net if net > 0 else None,
        npv=(saving - owning) / annuity(offers.interest, offers.longest_life),
    )


def candidates(offers: Offers, best: Sizes, alternatives: bool) -> dict[str, Sizes]:
    """The designs to compare by name, from the `best` sizes in hindsight. No two are the same.

    The `alternatives` are a smaller and a larger design, and the best without each device. If
    there are too many devices for that, those with the highest investment are left out in turn.
    """
    wanted: dict[str, Sizes] = {NOTHING: offers.nothing, BEST: best}
    if alternatives:
        for name, multiple in _MULTIPLES.items():
            wanted[name] = {key: multiple * size for key, size in best.items()}
        for offer in sorted(offers.devices, key=lambda offer: -offer.investment(best)):
            name = f"Without {offer.name.replace('_', ' ')}"
            wanted[name] = {**best, **dict.fromkeys(offer.limits, 0.0)}
    found: dict[str, Sizes] = {}
    for name, exact in wanted.items():
        sizes = offers.buildable(exact)
        if sizes not in found.values() and len(found) < MOST_DESIGNS:
            found[name] = sizes
    return found
