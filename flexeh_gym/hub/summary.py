"""A summary of a hub's devices and their carriers, for `flexeh hub` and the diagrams."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.converter import Converter
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.grid import Grid
from flexeh_gym.hub.store import Store


class Joint(NamedTuple):
    """A device's link to a carrier: whether it `draws` and `gives`, and a label of how much."""

    carrier: str
    draws: bool
    gives: bool
    label: str = ""


class Part(NamedTuple):
    """A device or a load. `kind` is "source", "converter", "store" or "load"."""

    name: str
    kind: str
    facts: list[str]
    joints: list[Joint]


def _switching(switch: Commitment | None) -> list[str]:
    if switch is None:
        return []
    holds = f"up {switch.min_up_hours:g} h, down {switch.min_down_hours:g} h"
    return [f"switches: start {switch.start_cost:,g}, {holds}"]


def _charge(charge: DemandCharge) -> str:
    """Its price, and whatever limits it."""
    usual, parts = DemandCharge(0, charge.per), []
    parts += [f"above {charge.free_mw:,g} MW"] * bool(charge.free_mw)
    parts += ["{:g} to {:g} h".format(*charge.hours)] * (charge.hours != usual.hours)
    for names, every in (charge.weekdays, usual.weekdays), (charge.months, usual.months):
        parts += [names if isinstance(names, str) else " ".join(names)] * (names != every)
    return ", ".join([f"peak {charge.price_per_mw:,g} per MW and {charge.per}", *parts])


def _connection(name: str, link: Grid) -> Part:
    facts = [f"buys {link.import_mw:,g} MW"] + [f"sells {link.export_mw:,g} MW"] * bool(
        link.export_mw
    )
    facts += [f"{link.co2_per_mwh:g} t CO₂/MWh"] * bool(link.co2_per_mwh)
    facts += map(_charge, link.demand_charges)
    joint = Joint("power" if name == "grid" else name, link.export_mw > 0, link.import_mw > 0)
    return Part(name if name == "grid" else f"{name} connection", "source", facts, [joint])


def _converter(name: str, unit: Converter) -> Part:
    facts = [f"input {unit.min_mw:,g} to {unit.max_mw:,g} MW"]
    facts += [f"idle {unit.idle_mw:,g} MW"] * bool(unit.idle_mw)
    if unit.ramp_mw_per_hour is not None:
        facts.append(f"ramp {unit.ramp_mw_per_hour:,g} MW/h")
    joints = [Joint(unit.input, True, False)]
    for carrier, factor in unit.outputs.items():
        draws = not isinstance(factor, str) and factor < 0
        size = factor if isinstance(factor, str) else f"{abs(factor):g}"
        joints.append(Joint(carrier, draws, not draws, f"× {size}"))
    return Part(name, "converter", facts + _switching(unit.commitment), joints)


def _store(name: str, store: Store) -> Part:
    ratings = dict.fromkeys(f"{mw:,g}" for mw in (store.charge_mw, store.discharge_mw))
    trip = store.charge_efficiency * store.discharge_efficiency
    facts = [f"{store.capacity_mwh:,g} MWh", f"{' / '.join(ratings)} MW", f"round trip {trip:.0%}"]
    return Part(name, "store", facts, [Joint(str(store.carrier), True, True)])


def parts_of(hub: Hub, series: Collection[str]) -> Iterator[Part]:
    """Every device that has a size, and the renewables and loads among `series`."""
    for name, link in hub.all_connections.items():
        if link.import_mw or link.export_mw:
            yield _connection(name, link)
    for name in (name for name in ("wind", "solar") if name in series):
        yield Part(name, "source", ["can be curtailed"], [Joint("power", False, True)])
    chp, boiler, pump = hub.chp, hub.boiler, hub.heat_pump
    sizes = {"power": chp.power_range_mw, "heat": chp.heat_range_mw}
    if made := {carrier: ends for carrier, ends in sizes.items() if ends[1]}:
        facts = [f"{carrier} {low:,g} to {high:,g} MW" for carrier, (low, high) in made.items()]
        joints = [Joint(carrier, False, True) for carrier in made]
        yield Part("chp", "converter", facts + _switching(chp.commitment), joints)
    if boiler.max_mw:
        facts = [
            f"{boiler.min_mw:,g} to {boiler.max_mw:,g} MW",
            f"{boiler.cost_per_mwh:,g} per MWh",
        ]
        yield Part("boiler", "converter", facts, [Joint("heat", False, True)])
    if pump.power_mw:
        cop = "cop" if "cop" in series else pump.cop
        yield _converter("heat_pump", Converter("power", {"heat": cop}, pump.power_mw))
    yield from (_converter(name, unit) for name, unit in hub.converters.items())
    yield from (_store(name, store) for name, store in hub.all_stores.items() if store.capacity_mwh)
    for carrier in (carrier for carrier in hub.carriers if f"{carrier}_load" in series):
        yield Part(f"{carrier}_load", "load", [], [Joint(carrier, True, False)])
