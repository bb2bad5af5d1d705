"""Corrections that outdate a stored result or training run, although its task is the same.

Each function takes the `versions` that the file records. Most return a sentence for the user, or
None if no correction applies.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from flexeh_gym.hub.quantities import rated_actions
from flexeh_gym.releases.tasks import RELEASE, sentence
from flexeh_gym.tasks.task import Task

Versions = Mapping[str, str]

# Stored among a file's versions. A checkout between releases has the last release's version number,
# which does not show which corrections it has.
STAMP = {"corrections": "3"}
_IMPORT_LIMIT = sentence(
    "the envelope, and what counts as rounding, no longer grow with an import limit above the "
    "hub's own largest rating"
)
_AFTER_SECOND = "It predates a correction made after version 0.2.0"
_AFTER_THIRD = "It predates a correction made after version 0.3.0"
_LEARN_ERRORS = ("mpc-forecast", "mpc-scenario", "sddp", "dp")


def _first_release(versions: Versions) -> bool:
    return versions.get("flexeh-gym") == RELEASE


def _unstamped(versions: Versions) -> bool:
    return "corrections" not in versions


def _before_fourth(versions: Versions) -> bool:
    return versions.get("corrections", "2") == "2"


def _had_other_power_unit(versions: Versions, task: Task) -> bool:
    """Whether version 0.1.0 played `task` with another unit of power."""
    existed = _first_release(versions) and task.base not in ("market", "district", "blank")
    return existed and task.hub.unit_power_mw != task.hub.base_power_mw


def _long_store(task: Task) -> bool:
    """Whether some store with a power rating has levels that an episode cannot reach."""
    return any(
        store.reachable(level, 24 * task.days) != (store.floor_mwh, store.capacity_mwh)
        for store, level in zip(task.hub.stores, task.hub.initial_levels_mwh, strict=True)
        if store.charge_mw or store.discharge_mw
    )


def wrong_actions(versions: Versions, task: Task) -> str | None:
    """Why a result whose totals do not replay cannot be scored: its actions meant other powers."""
    return (
        f"{_IMPORT_LIMIT} Run the policy again." if _had_other_power_unit(versions, task) else None
    )


def changed_costs(versions: Versions, task: Task, sheds_load: bool) -> str | None:
    """Why a result's totals do not replay, where its actions can still be scored.

    `sheds_load` says whether its file, its replay or hindsight leaves load unserved.
    """
    stores, found = task.hub.stores, []
    if sheds_load or any(store.final_price > task.shortage_price for store in stores):
        found.append("unserved energy no longer runs a heat pump or charges a store")
    if any(s.capacity_mwh == s.floor_mwh and (s.charge_mw or s.discharge_mw) for s in stores):
        found.append("a store without room no longer moves power")
    if not (found and _unstamped(versions)):
        return None
    return (
        f"{_AFTER_SECOND}: {'; and '.join(found)}. Its actions are scored at today's costs, not at "
        "those in its file. The policy may now choose others, so run it again."
    )


def _resells(task: Task) -> bool:
    """Whether a connection has an export price of its own, which may exceed the import price."""
    links = task.hub.all_connections.items()
    return any(link.export_mw and link.series(name)[1].name in task.series for name, link in links)


def _cut_ranges(task: Task) -> dict[str, tuple[float, float]]:
    """The ranges that actions had up to version 0.3.0, where they are narrower now."""
    rated = {field.name: (field.low, field.high) for field in rated_actions(task.hub)}
    return {name: rated[name] for name, ends in task.fields.ranges.items() if ends != rated[name]}


def todays_actions(
    versions: Versions, task: Task, action_mode: str, actions: np.ndarray
) -> np.ndarray:
    """A stored result's actions, converted so that they ask for the same MW today."""
    names = task.fields.actions(action_mode)
    if not _before_fourth(versions) or actions.shape[-1] != len(names):
        return actions
    converted = actions.copy()
    for name, ends in _cut_ranges(task).items():
        asked = np.interp(actions[..., names.index(name)].astype(float), (-1, 1), ends)
        converted[..., names.index(name)] = np.interp(asked, task.fields.ranges[name], (-1, 1))
    return converted


def changed_totals(versions: Versions, task: Task, searched: bool) -> str | None:
    """Why the totals of a result from version 0.3.0 or earlier may differ from its replay.

    `searched` says whether the current hindsight needed binary variables.
    """
    found = []
    if _resells(task):
        found.append("export earns its own price, even where import costs less")
    if searched and not task.fields.mixed_integer:
        found.append("hindsight no longer charges and discharges, or buys and sells, at once")
    if task.fields.out_of_scale or _cut_ranges(task):
        found.append("a huge rating no longer sets the solvers' unit or an action's range")
    if not (found and _before_fourth(versions)):
        return None
    return (
        f"{_AFTER_THIRD}: {'; and '.join(found)}. Its actions are scored at today's costs and "
        "against today's hindsight. The policy may now choose others, so run it again."
    )


def lost_percentage(versions: Versions) -> str | None:
    """Why a stored result has a regret in %, although the current version gives none."""
    cause = "regret has no percentage where hindsight's cost is too near zero, or under it"
    return sentence(cause) if _first_release(versions) else None


def _planner_corrections(task: Task, family: str, builtin: bool) -> Iterator[str]:
    hub = task.hub
    prices = [price for s in hub.stores for price in (s.wear_per_mwh, s.final_price) if price]
    low_price = min(prices, default=float("inf")) < 100 * hub.base_price
    if task.unit_price != hub.base_price and (
        family in (*_LEARN_ERRORS, "rddp") or (family.endswith("quantile") and low_price)
    ):
        yield "on a hub without fuel, its choices no longer depend on the currency"
    if family in _LEARN_ERRORS and hub.unit_power_mw < 0.1:
        yield "it no longer takes the forecast errors of a small hub for rounding"
    if family in _LEARN_ERRORS[1:] and hub.heat_pump.power_mw and not hub.boiler.max_mw:
        yield "without a boiler, it weighs errors of the heat load by the heat pump's cost"
    if family == "dp" and not builtin:
        yield "its grid lies on the levels that a day can reach, and is finer where time allows"
    if family in ("rddp", "sddp") and task.days > 1 and _long_store(task):
        yield "it makes its cuts at levels that an episode can reach"


def _later_planner_corrections(task: Task, family: str) -> Iterator[str]:
    papers_kind = task.hub.chp.power_range_mw[1] and not (task.fields.series or task.hub.converters)
    plans = family in (*_LEARN_ERRORS, "rddp")
    if family in ("mpc-forecast", "mpc-scenario") and not papers_kind:
        yield "among equally cheap plans it now buys late"
    if plans and task.days > 1 and task.dates is not None:
        yield "it expects tomorrow by the season and the weekday"
    if family == "greedy" and task.days > 1 and any(s.final_price for s in task.hub.stores):
        yield "it keeps a final level only at the episode's end"
    if family.endswith("quantile") and not papers_kind:
        yield "its stores leave their plan rather than shed load"


def changed_choices(versions: Versions, task: Task, policy: str, builtin: bool) -> Iterator[str]:
    """Why a shipped policy of this name may act differently than it did in a stored result."""
    again = "Its actions cost the same, but the policy may now choose others."
    if _had_other_power_unit(versions, task):
        yield f"{_IMPORT_LIMIT} {again}"
    family = re.sub(r"^rddp-[\d.]+$", "rddp", policy)
    if _before_fourth(versions) and (later := list(_later_planner_corrections(task, family))):
        yield f"{_AFTER_THIRD}: {'; and '.join(later)}. The policy may now choose other actions."
    found = list(_planner_corrections(task, family, builtin))
    if found and _unstamped(versions):
        yield f"{_AFTER_SECOND}: {'; and '.join(found)}. The policy may now choose other actions."


def not_resumable(versions: Versions, task: Task) -> str | None:
    """Why a training run cannot be resumed: its agent would see different inputs or rewards."""
    hub, hours = task.hub, 24 * task.days
    seasonal = any(s.capacity_mwh > hours * (s.charge_mw + s.discharge_mw) > 0 for s in hub.stores)
    if not (_unstamped(versions) and (task.unit_price != hub.base_price or seasonal)):
        return None
    return (
        f"{_AFTER_SECOND}: a learner's inputs and rewards no longer depend on the currency, or on "
        "levels that an episode cannot reach."
    )
