"""The sentences of a sizing: its recommendation, its remarks and its assumptions."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from flexeh_gym.leaderboard.wording import short
from flexeh_gym.sizing.offers import Offer, Offers, Sizes
from flexeh_gym.sizing.study import SizingStudy
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    from flexeh_gym.sizing.designs import Returns
    from flexeh_gym.sizing.result import SizingResult

_YEAR_DAYS = 365
_STORE_NAMES = {"battery": "battery", "thermal": "thermal store"}


def amount(value: float, prefix: str = "") -> str:
    """A sum of money, with any `prefix` of its currency after the sign."""
    if abs(value) < 0.005:
        return f"{prefix}0"
    return f"{'−' if value < 0 else ''}{prefix}{short(abs(value))}"


def money(task: Task, value: float) -> str:
    """A sum in the task's currency."""
    return amount(value, task.money_prefix)


def payback(returns: "Returns", bought: bool = True) -> str:
    """The years of a payback, for a table."""
    if returns.payback_years is None:
        return "never" if bought else ""
    return f"{returns.payback_years:,.1f}"


def device_name(offer: Offer) -> str:
    """What a sentence calls the device."""
    name = offer.name.replace("_", " ")
    if offer.kind == "store":
        return _STORE_NAMES.get(name, f"{name} store")
    return f"{name} plant" if offer.kind == "renewable" else name


def device_size(offer: Offer, sizes: Sizes) -> str:
    """A device's size with its units. A converter's is that of its input."""
    rating = f"{sizes[offer.mw]:,.6g} MW"
    if offer.kind == "store":
        return f"{sizes[offer.mwh]:,.6g} MWh, {rating}"
    return f"{rating} of input" if offer.kind in ("converter", "heat_pump") else rating


def purchases(offers: Offers, sizes: Sizes) -> list[str]:
    """Each device that is bought, with its size."""
    bought = (offer for offer in offers.devices if sizes[offer.mw])
    return [f"{device_name(offer)} ({device_size(offer, sizes)})" for offer in bought]


def _listed(words: list[str]) -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"


def _effect(task: Task, returns: "Returns") -> str:
    if returns.saving < 0:
        return f"raises the bill by {money(task, -returns.saving)} a year"
    saves = f"saves {money(task, returns.saving)} a year"
    if returns.payback_years is None:
        return f"{saves}, which does not cover its upkeep"
    return f"{saves} and pays back in {payback(returns)} years"


def recommendation(sizing: "SizingResult") -> str:
    """What to buy and what it earns, in one sentence."""
    task, offers, design = sizing.study.task, sizing.study.offers, sizing.recommended
    how = f"under {sizing.policy}" if sizing.simulated else "with perfect foresight"
    if bought := purchases(offers, design.sizes):
        what = _listed([f"the {purchase}" for purchase in bought])
        cost = money(task, design.investment)
        return f"Buy {what} for {cost}: {how}, that {_effect(task, design)}."
    if len(sizing.designs) == 1:
        return "Buy nothing: even with perfect foresight, no size saves what it costs."
    return f"Buy nothing: {how}, no design that was tried saves what it costs."


def comparison(sizing: "SizingResult") -> str:
    """What perfect foresight would have promised, or a caution if that is all that was asked."""
    task, design = sizing.study.task, sizing.recommended
    if not sizing.simulated:
        return "No real controller knows the future, so expect to save less with storage."
    if design is not sizing.nothing:
        return (
            f"Its net present value is {money(task, design.npv)}. With perfect foresight, which "
            f"no controller has, the same design {_effect(task, design.hindsight)}."
        )
    if len(sizing.designs) == 1:
        return ""
    best = sizing.designs[1]
    return (
        f"The best design in hindsight costs {money(task, best.investment)}. Under "
        f"{sizing.policy} it {_effect(task, best)}. With perfect foresight it "
        f"{_effect(task, best.hindsight)}."
    )


def _limit_remarks(sizing: "SizingResult") -> Iterator[str]:
    chosen = {"in hindsight": sizing.hindsight.sizes, "as recommended": sizing.recommended.sizes}
    for offer in sizing.study.offers.devices:
        for key, limit in offer.limits.items():
            setting = "max_mwh" if key == offer.mwh else "max_mw"
            # With `hours`, both sizes reach their limits together, and one of them is the cause.
            implied = offer.hours and offer.given_limits and setting not in offer.given_limits
            where = [how for how, sizes in chosen.items() if sizes[key] >= limit * (1 - 1e-6)]
            if where and limit and not implied:
                kind = "limit" if setting in offer.given_limits else "default limit"
                yield (
                    f"{key} is at its {kind} of {limit:,.6g} {' and '.join(where)}, so a larger "
                    f"size may pay more. Raise sizing.{offer.name}.{setting} to find out."
                )


def _relaxation_remarks(sizing: "SizingResult") -> Iterator[str]:
    task, sizes = sizing.study.task, sizing.hindsight.sizes
    for offer in sizing.study.offers.devices:
        unit = task.hub.converters.get(offer.name)
        if unit and unit.commitment and sizes[offer.mw]:
            yield (
                f"The linear program understates what it costs to start {offer.name} and keep it "
                "on, so it may choose a poor size for it. A simulation counts those costs in "
                f"full. A lower sizing.{offer.name}.max_mw reduces the error."
            )


def _store_remarks(study: SizingStudy) -> Iterator[str]:
    for offer in (offer for offer in study.offers.devices if offer.kind == "store"):
        store = study.task.hub.all_stores[offer.name]
        if offer.hours is None and not offer.cost_per_mw:
            yield (
                f"The power of {offer.name} is free, since sizing.{offer.name} has neither "
                "cost_per_mw nor hours."
            )
        returned = max(store.final_fraction if store.final_price else 0.0, store.min_fraction)
        if store.initial_fraction > returned:
            yield (
                f"{offer.name} starts {store.initial_fraction:.0%} full and may end emptier at no "
                "cost. That energy counts as a saving, which flatters it most in a short run. Set "
                "its final_fraction and final_price."
            )


def _bill_remarks(sizing: "SizingResult") -> Iterator[str]:
    """The remarks on the two bills that the recommendation rests on."""
    before, after = sizing.nothing, sizing.recommended
    for design, other in (after, before), (before, after):
        for remark in design.remarks:
            yield remark if remark in other.remarks else f"{design.name}: {remark}"


def remarks(sizing: "SizingResult") -> Iterator[str]:
    """What a reader of the result should know. Some may come twice."""
    study = sizing.study
    if study.days < _YEAR_DAYS:
        yield (
            f"Warning: The run covers {study.days} day(s), which is under a year, and its figures "
            "are scaled to a year. A short sample misleads: it lacks the other seasons and their "
            "peaks."
        )
    if mwh := sizing.nothing.unserved_mwh:
        yield (
            f"Warning: Buying nothing leaves {mwh:,.4g} MWh of load unserved. The savings count "
            "that energy at the shortage price, so they are only as real as that price. Compare "
            "the other designs by their yearly cost."
        )
    for name, mwh in sizing.hindsight.resold_mwh.items():
        yield (
            f"Warning: Export pays more than import costs on {name}, and the linear program buys "
            f"and sells {mwh:,.4g} MWh in the same periods, which a meter does not allow. Its "
            "bills are too low and its sizes may be poor. Trust only the figures under a policy."
        )
    yield from _limit_remarks(sizing)
    yield from _relaxation_remarks(sizing)
    yield from _store_remarks(study)
    yield from _bill_remarks(sizing)
    yield from (f"Warning: {warning}" for warning in study.span.warnings)


def _terms(study: SizingStudy, offer: Offer) -> str:
    """One device's price, life and limits, and a store's efficiency."""
    task = study.task
    units = {"converter": "MW of input", "heat_pump": "MW of input"}
    prices = []
    if offer.kind == "store":
        prices.append(f"{money(task, offer.cost_per_mwh)} per MWh")
    if offer.kind != "store" or offer.cost_per_mw:
        prices.append(f"{money(task, offer.cost_per_mw)} per {units.get(offer.kind, 'MW')}")
    text = f"The {device_name(offer)} costs {' and '.join(prices)} and lasts {offer.years:g} years."
    if offer.upkeep_share:
        text += f" Its upkeep is {100 * offer.upkeep_share:g}% of its price a year."
    text += f" Its size is at most {device_size(offer, offer.limits)}."
    if offer.kind == "store":
        store = task.hub.all_stores[offer.name]
        efficiency = store.charge_efficiency * store.discharge_efficiency
        text += f" Its round-trip efficiency is {100 * efficiency:.3g}%."
    if offer.hours:
        text += f" It holds {offer.hours:g} hours of its rating."
    return text


def _control(sizing: "SizingResult") -> Iterator[str]:
    yield (
        "Figures in hindsight come from a linear program that knows all loads and prices in "
        "advance, and lets a unit be partly on. Its bills are lower bounds."
    )
    if not sizing.simulated:
        return
    yield f"Each design was simulated period by period under the policy {sizing.policy}."
    if sizing.study.task.readings == "present":
        yield (
            "The policy sees each period's mean load at the period's start, which no meter can. "
            'With readings = "previous" it sees only the periods before.'
        )
    if sizing.guard:
        yield "The guard is on: a fast local control overrides the stores' set points where needed."


def assumptions(sizing: "SizingResult") -> Iterator[str]:
    """All that the result rests on, beyond the hub and its data."""
    study, offers = sizing.study, sizing.study.offers
    yield (
        f"Every year repeats the loads, the weather and the prices of {study.dates[0]} to "
        f"{study.dates[1]}, in periods of {study.task.step_minutes} minutes. There are no taxes, "
        "no inflation and no loss of capacity with age."
    )
    yield (
        f"Interest is {100 * offers.interest:g}% a year. The net present value counts "
        f"{offers.longest_life:g} years, and a device with a shorter life is replaced. Payback is "
        "the investment over the saving less upkeep, without interest."
    )
    yield "Each of these devices is paid for in full. Buying nothing means having none of them."
    yield from (_terms(study, offer) for offer in offers.devices)
    yield from _control(sizing)
    yield from (note for note in study.span.assumptions if "day(s) were left out" not in note)
