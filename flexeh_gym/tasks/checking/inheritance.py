"""Warnings about inherited devices, series and costs that do not fit the user's site."""

from collections.abc import Iterator, Mapping

import numpy as np

from flexeh_gym.hub import Hub
from flexeh_gym.tasks.builtin.days import BASES, base_hub
from flexeh_gym.tasks.days import Days

# Sizes that differ by more than these factors are not those of one site.
_LARGER, _SMALLER = 10.0, 50.0
# A generator that was resized by more than this needs its own costs.
_RESIZED = 3.0
_HEAT = ("heat_load", "hub.boiler", "hub.thermal")


def _sizes(hub: Hub) -> dict[tuple[str, str], float]:
    """The size of each device, in MW or in MWh, by its table and key."""
    sizes = {
        ("hub.chp", "vertices"): max(map(max, hub.chp.vertices)),
        ("hub.boiler", "min_mw"): hub.boiler.min_mw,
        ("hub.boiler", "max_mw"): hub.boiler.max_mw,
        ("hub.heat_pump", "power_mw"): hub.heat_pump.power_mw,
        ("hub.grid", "import_mw"): hub.grid.import_mw,
        ("hub.grid", "export_mw"): hub.grid.export_mw,
    }
    for table, store in ("hub.battery", hub.battery), ("hub.thermal", hub.thermal):
        for key in "capacity_mwh", "charge_mw", "discharge_mw":
            usable = store.capacity_mwh and (store.charge_mw or store.discharge_mw)
            sizes[table, key] = getattr(store, key) if usable else 0.0
    return sizes


def _site_mw(task: Days, peaks: Mapping[str, float], base: Hub) -> tuple[float, float]:
    """The site's size for power and for heat, judging by what the user gave, or 0 if nothing."""
    own = {name: peak for name, peak in peaks.items() if name not in task.inherited}
    power, heat = own.get("power_load", 0.0), own.get("heat_load", 0.0)
    size = max(power, heat)
    if not size:
        usual = _sizes(base)
        plants = (("hub.chp", "vertices"), ("hub.boiler", "max_mw"))
        changed = [mw for key, mw in _sizes(task.hub).items() if key in plants and mw != usual[key]]
        size = max(own.get("wind", 0.0), own.get("solar", 0.0), *changed)
    return power or size, heat or size


def _out_of_scale(task: Days, peaks: Mapping[str, float], base: Hub) -> Iterator[str]:
    power, heat = _site_mw(task, peaks, base)

    def odd(part: str, mw: float) -> bool:
        sides = (power, heat) if part == "hub.chp" else (heat if part in _HEAT else power,)
        return bool(mw and power) and not min(sides) / _SMALLER <= mw <= max(sides) * _LARGER

    usual = _sizes(base)
    for (table, key), size in _sizes(task.hub).items():
        # The built-in stores hold four to eight hours of their power.
        hours, unit = (4, "MWh") if key == "capacity_mwh" else (1, "MW")
        if size == usual[table, key] and odd(table, size / hours):
            yield f"[{table}] {key} ({size:,.4g} {unit})"
    for device, size_key in ("chp", "vertices"), ("boiler", "max_mw"):
        cost, table = getattr(task.hub, device).fixed_per_hour, f"hub.{device}"
        size = _sizes(task.hub)[table, size_key]
        kept = (cost, size) == (getattr(base, device).fixed_per_hour, usual[table, size_key])
        if cost and kept and odd(table, size):
            yield f"[{table}] fixed_per_hour ({cost:,g})"
    for name in task.inherited:
        if name != "price" and odd(name, peaks[name]):
            cause = f", by [hub] {name}_mw" if name in ("wind", "solar") else ""
            yield f"the series {name} (up to {peaks[name]:,.4g} MW{cause})"


def _unscaled_costs(hub: Hub, base: Hub) -> Iterator[str]:
    """Warn of fixed and quadratic costs that were inherited from a generator of another size."""
    now, usual = _sizes(hub), _sizes(base)
    for device, size in ("chp", "vertices"), ("boiler", "max_mw"):
        mine, theirs = getattr(hub, device), getattr(base, device)
        mw, before = now[f"hub.{device}", size], usual[f"hub.{device}", size]
        costs = {}
        if mw * _RESIZED < before:
            costs["fixed_per_hour"] = mine.fixed_per_hour, theirs.fixed_per_hour
            if device == "chp" and mine.commitment and theirs.commitment:
                starts = mine.commitment.start_cost, theirs.commitment.start_cost
                costs["commitment.start_cost"] = starts
        elif mw > before * _RESIZED and device == "chp":
            for key in "power_quadratic", "heat_quadratic", "cross":
                costs[key] = getattr(mine, key), getattr(theirs, key)
        for key, (cost, inherited) in costs.items():
            if cost and cost == inherited:
                yield (
                    f"[hub.{device}] {key} = {cost:,g} is inherited from a unit of {before:,.4g} "
                    f"MW, but yours has {mw:,.4g} MW. It distorts every cost and regret: set it."
                )


def _other_currency(task: Days, price: float, base: Hub) -> Iterator[str]:
    """Warn of inherited prices beside the user's own that look like another currency."""
    hub, sizes = task.hub, _sizes(task.hub)
    costs = {
        "[hub.chp] power_linear": (hub.chp.power_linear, base.chp.power_linear),
        "[hub.chp] heat_linear": (hub.chp.heat_linear, base.chp.heat_linear),
        "[hub.boiler] cost_per_mwh": (hub.boiler.cost_per_mwh, base.boiler.cost_per_mwh),
        "the series price": (price, price if "price" in task.inherited else None),
    }
    present = [sizes["hub.chp", "vertices"]] * 2 + [hub.boiler.max_mw, hub.grid.import_mw]
    costs = {name: pair for (name, pair), mw in zip(costs.items(), present, strict=True) if mw}
    own = max((cost for cost, usual in costs.values() if cost != usual), default=0.0)
    kept = {name: cost for name, (cost, usual) in costs.items() if cost and cost == usual}
    if kept and own > 20 * max(kept.values()):
        listed = ", ".join(f"{name} ({cost:,.4g})" for name, cost in kept.items())
        yield (
            f"Your own costs reach {own:,.4g} per MWh, but these are inherited from {task.base}, "
            f"likely in another currency: {listed}. Set them."
        )


def inheritance_warnings(task: Days, series: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Each inherited device, series and cost that does not fit the user's own."""
    if task.base not in BASES or task.base == "blank":
        return
    base = base_hub(task.base)
    peaks = {name: float(np.abs(values).max()) for name, values in series.items()}
    if odd := list(_out_of_scale(task, peaks, base)):
        yield (
            f"Your site has about {max(_site_mw(task, peaks, base)):,.3g} MW, but inherits from "
            f'{task.base}: {", ".join(odd)}. Set them, or start from base = "blank".'
        )
    yield from _unscaled_costs(task.hub, base)
    yield from _other_currency(task, float(np.abs(series["price"]).mean()), base)
