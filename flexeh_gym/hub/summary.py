"""A summary of a hub's devices and their carriers, for `flexeh hub` and the diagrams."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.building import Building
from flexeh_gym.hub.commitment import Commitment
from flexeh_gym.hub.converter import Converter
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.flexible_load import FlexibleLoad
from flexeh_gym.hub.grid import Grid
from flexeh_gym.hub.quantities import rated
from flexeh_gym.hub.statement import Statement
from flexeh_gym.hub.store import Store
from flexeh_gym.hub.validation import BUILT_IN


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


def _stated(*facts: tuple[float | None, str]) -> list[str]:
    """The text of each fact whose value is not 0 or None, with the value in place of {}."""
    return [text.format(f"{value:,g}") for value, text in facts if value]


def _switching(switch: Commitment | None, money: str) -> list[str]:
    if switch is None:
        return []
    holds = f"up {switch.min_up_hours:g} h, down {switch.min_down_hours:g} h"
    return [f"switches: start {money}{switch.start_cost:,g}, {holds}"]


def _charge(charge: DemandCharge, money: str) -> str:
    """Describe a demand charge: its price, and the hours and days in which it applies."""
    usual = DemandCharge(0, charge.per)
    parts = [f"peak {money}{charge.price_per_mw:,g} per MW and {charge.per}"]
    if charge.free_mw:
        parts.append(f"above {charge.free_mw:,g} MW")
    if charge.hours != usual.hours:
        parts.append("{:g} to {:g} h".format(*charge.hours))
    for names, every in (charge.weekdays, usual.weekdays), (charge.months, usual.months):
        if names != every:
            parts.append(names if isinstance(names, str) else " ".join(names))
    return ", ".join(parts)


def _connection(name: str, link: Grid, money: str) -> Part:
    facts = [f"buys {link.import_mw:,g} MW"]
    facts += _stated(
        (link.export_mw, "sells {} MW"),
        (link.import_fee, f"import fee {money}{{}} per MWh"),
        (link.export_fee, f"export fee {money}{{}} per MWh"),
        (link.co2_per_mwh, "{} t CO₂/MWh"),
    )
    facts += [_charge(charge, money) for charge in link.demand_charges]
    joint = Joint("power" if name == "grid" else name, link.export_mw > 0, link.import_mw > 0)
    return Part(name if name == "grid" else f"{name} connection", "source", facts, [joint])


def _converter(name: str, unit: Converter, money: str) -> Part:
    facts = [f"input {unit.min_mw:,g} to {unit.max_mw:,g} MW"]
    if unit.ramp_mw_per_hour is not None:
        facts.append(f"ramp {unit.ramp_mw_per_hour:,g} MW/h")
    facts += _stated(
        (unit.idle_mw, "idle {} MW"),
        (unit.cost_per_mwh, f"{money}{{}} per MWh of input"),
        (len(unit.cost_curve or ()), "a cost curve of {} points"),
        (unit.fixed_per_hour, f"{money}{{}} per hour"),
    )
    joints = [Joint(unit.input, True, False)]
    for carrier, factor in unit.outputs.items():
        draws = not isinstance(factor, str) and factor < 0
        size = factor if isinstance(factor, str) else f"{abs(factor):g}"
        joints.append(Joint(carrier, draws, not draws, f"× {size}"))
    return Part(name, "converter", facts + _switching(unit.commitment, money), joints)


def _store(name: str, store: Store, money: str) -> Part:
    ratings = dict.fromkeys(f"{mw:,g}" for mw in (store.charge_mw, store.discharge_mw))
    trip = store.charge_efficiency * store.discharge_efficiency
    facts = [f"{store.capacity_mwh:,g} MWh", f"{' / '.join(ratings)} MW", f"round trip {trip:.0%}"]
    if store.max_fraction < 1:
        facts.append(f"filled to at most {store.max_fraction:.0%}")
    facts += _stated(
        (100 * store.loss_per_hour, "loses {}% per hour"),
        (100 * store.min_fraction, "floor {}%"),
        (store.wear_per_mwh, f"wear {money}{{}} per MWh"),
        (store.final_price, f"{money}{{}} per MWh for ending under {store.final_fraction:.0%}"),
    )
    return Part(name, "store", facts, [Joint(str(store.carrier), True, True)])


def _flexible_load(name: str, load: FlexibleLoad, money: str) -> Part:
    facts = [f"up to {load.max_mw:,g} MW"]
    if load.hours:
        facts.append(f"{load.energy_mwh:,g} MWh from {load.hours[0]:g} to {load.hours[1]:g} h")
    facts += _stated(
        (load.discharge_mw, "gives back up to {} MW"),
        (load.miss_price, f"{money}{{}} per MWh missed"),
    )
    gives = bool(load.discharge_mw)
    return Part(name, "store" if gives else "load", facts, [Joint(load.carrier, True, gives)])


def _building(name: str, building: Building, money: str) -> Part:
    ratings = {"heat": building.heating_mw, "cold": building.cooling_mw}
    facts = [f"{carrier} up to {mw:,g} MW" for carrier, mw in ratings.items() if mw]
    facts.append("comfort {:g} to {:g} °C".format(*building.comfort_c))
    facts += _stated((building.discomfort_price, f"{money}{{}} per K h outside"))
    joints = [Joint(carrier, True, False) for carrier, mw in ratings.items() if mw]
    return Part(name, "load", facts, joints or [Joint("heat", True, False)])


def _stated_part(part: Statement) -> Part:
    """Describe a device of an unknown kind from its `Statement`."""
    facts: list[str] = []
    draws: set[str] = set()
    gives: set[str] = set()
    for variable in part.variables:
        if variable.flows and (most := rated(variable.high)):
            facts.append(f"{variable.name.removeprefix(f'{part.name}_')} up to {most:,g} MW")
            for carrier, factor in variable.flows.items():
                (draws if rated(factor) < 0 else gives).add(carrier)
    joints = [Joint(name, name in draws, name in gives) for name in sorted(draws | gives)]
    return Part(part.name, "store" if part.stock else "converter", facts, joints)


def _generators(hub: Hub, money: str) -> Iterator[Part]:
    chp, boiler = hub.chp, hub.boiler
    sizes = {"power": chp.power_range_mw, "heat": chp.heat_range_mw}
    if made := {carrier: ends for carrier, ends in sizes.items() if ends[1]}:
        facts = [f"{carrier} {low:,g} to {high:,g} MW" for carrier, (low, high) in made.items()]
        facts += _stated(
            (chp.power_linear, f"{money}{{}} per MWh of power"),
            (chp.heat_linear, f"{money}{{}} per MWh of heat"),
            (chp.fixed_per_hour, f"{money}{{}} per hour"),
        )
        if chp.power_quadratic or chp.heat_quadratic or chp.cross:
            facts.append("plus quadratic costs")
        joints = [Joint(carrier, False, True) for carrier in made]
        yield Part("chp", "converter", facts + _switching(chp.commitment, money), joints)
    if boiler.max_mw:
        facts = [f"{boiler.min_mw:,g} to {boiler.max_mw:,g} MW"]
        facts.append(f"{money}{boiler.cost_per_mwh:,g} per MWh")
        facts += _stated((boiler.fixed_per_hour, f"{money}{{}} per hour"))
        yield Part("boiler", "converter", facts, [Joint("heat", False, True)])


def parts_of(hub: Hub, peaks: Mapping[str, float], money: str) -> Iterator[Part]:
    """Every device that has a size, and the renewables and loads among `peaks`.

    Args:
        peaks: The highest value of each series that is not always 0.
        money: The currency sign that precedes a sum of money.
    """
    for name, link in hub.all_connections.items():
        if link.import_mw or link.export_mw:
            yield _connection(name, link, money)
    for name in (name for name in ("wind", "solar") if name in peaks):
        facts = [f"up to {peaks[name]:,.4g} MW", "can be curtailed"]
        yield Part(name, "source", facts, [Joint("power", False, True)])
    yield from _generators(hub, money)
    if (pump := hub.heat_pump).power_mw:
        cop = "cop" if "cop" in peaks else pump.cop
        yield _converter("heat_pump", Converter("power", {"heat": cop}, pump.power_mw), money)
    for name, unit in hub.converters.items():
        yield _converter(name, unit, money)
    for name, store in hub.all_stores.items():
        if store.capacity_mwh:
            yield _store(name, store, money)
    for name, load in hub.flexible_loads.items():
        yield _flexible_load(name, load, money)
    for name, building in hub.buildings.items():
        yield _building(name, building, money)
    described = (*BUILT_IN, *hub.connections, *hub.converters, *hub.all_stores, *hub.demands)
    yield from (_stated_part(part) for part in hub.parts if part.name not in described)
    for carrier in hub.carriers:
        if (name := f"{carrier}_load") in peaks:
            facts = [f"up to {peaks[name]:,.4g} MW"]
            yield Part(name, "load", facts, [Joint(carrier, True, False)])


def idle_beyond_stores(hub: Hub) -> list[str]:
    """Sentences on how the idle policy, the base of "saving vs idle", runs the other devices."""
    said = []
    states = [
        f"{'the CHP' if name == 'chp' else name} {'on' if switch.initially_on else 'off'}"
        for name, switch in hub.commitments.items()
    ]
    if states:
        them = "it" if len(states) == 1 else "them"
        left = ", ".join(states)
        said.append(f"That base also leaves {left}, so switching {them} counts as saving.")
    if hub.ramped:
        said.append("It holds ramped inputs still.")
    if hub.flexible_loads:
        said.append("Its flexible loads draw full power from arrival.")
    if hub.buildings:
        said.append("Its buildings follow a thermostat.")
    return said
