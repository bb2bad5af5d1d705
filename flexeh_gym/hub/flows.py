"""The terms of each carrier's balance, with their labels and colours."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from operator import attrgetter
from typing import NamedTuple

from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.quantities import rated
from flexeh_gym.hub.statement import Statement
from flexeh_gym.hub.validation import BUILT_IN


@dataclass(frozen=True)
class Flow:
    """One term of a carrier's energy balance.

    Attributes:
        name: Its key in `info`.
        carrier: The carrier in whose balance it appears.
        sign: 1 if it supplies the balance, and -1 if it draws on it.
        needs: The setting that a hub must have for this flow to be reported, if any.
        reverse: The label and colour of its negative values, if it runs both ways.
        only: 1 if only its positive values are in this balance, -1 if only its negative ones
            are, and else 0. A building's heating and cooling are the two parts of one flow.
    """

    name: str
    carrier: str
    sign: int
    label: str
    colour: str
    needs: str | None = None
    reverse: tuple[str, str] | None = None
    only: int = 0


class Layer(NamedTuple):
    """The positive part of `direction` × the flow `name`, drawn on one `side` of the axis."""

    name: str
    direction: int
    side: int
    label: str
    colour: str


# Colours are of Okabe and Ito's and of Tol's palettes, or stand apart from them in lightness.
_IMPORT, _EXPORT, _UNSERVED, _DUMPED = "#CC79A7", "#882255", "#D55E00", "#444444"
_CHARGE, _DISCHARGE = "#56B4E9", "#0072B2"
_CONVERTERS = (
    *("#DDAA33", "#44AA99", "#999933", "#AA4499", "#EE8866", "#117733"),
    *("#BBCC33", "#8C6D46", "#FFAABB", "#6F4C9B", "#AAAAAA"),
)
_STORES = (("#BBCCEE", "#332288"), ("#99DDFF", "#225555"), ("#77AADD", "#222255"))
# The flows of the paper's devices and the heat pump, which are dispatched in closed form.
FLOWS = (
    Flow("renewable_used", "power", 1, "Renewables", "#009E73"),
    Flow("grid_import", "power", 1, "Import", _IMPORT),
    Flow("grid_export", "power", -1, "Export", _EXPORT, "grid.export_mw"),
    Flow("chp_power", "power", 1, "CHP", "#E69F00"),
    Flow("chp_heat", "heat", 1, "CHP", "#E69F00"),
    Flow("boiler_heat", "heat", 1, "Boiler", "#F0E442"),
    Flow("heat_pump_power", "power", -1, "Heat pump", "#A6DBC8", "heat_pump.power_mw"),
    Flow("heat_pump_heat", "heat", 1, "Heat pump", "#A6DBC8", "heat_pump.power_mw"),
    Flow("battery_power", "power", -1, "Charge", _CHARGE, reverse=("Discharge", _DISCHARGE)),
    Flow("thermal_power", "heat", -1, "Charge", _CHARGE, reverse=("Discharge", _DISCHARGE)),
    Flow("unserved_power", "power", 1, "Unserved", _UNSERVED),
    Flow("unserved_heat", "heat", 1, "Unserved", _UNSERVED),
    Flow("dumped_power", "power", -1, "Dumped", _DUMPED),
    Flow("dumped_heat", "heat", -1, "Dumped", _DUMPED),
)


def has(hub: Hub, setting: str | None) -> bool:
    """Whether the hub's dotted `setting` is non-zero. None means that nothing is needed."""
    return setting is None or bool(attrgetter(setting)(hub))


def label_of(name: str) -> str:
    """A device's or a carrier's name as a label: "Gas boiler" for `gas_boiler`."""
    return name[0].upper() + name[1:].replace("_", " ")


def _converter_flows(part: Statement, colour: str) -> Iterator[Flow]:
    drawn, look = part.variables[0], (label_of(part.name), colour)
    carrier, *outputs = drawn.flows
    yield Flow(drawn.name, carrier, -1, *look)
    for output in outputs:
        yield Flow(f"{part.name}_{output}", output, 1, *look, reverse=look)


def _stock_flows(part: Statement, light: str, dark: str) -> Iterator[Flow]:
    """A stock's net power, in the balance of the carrier that fills it and of any other."""
    name, label = f"{part.name}_power", label_of(part.name)
    terms = [term for variable in part.variables for term in variable.flows.items()]
    (carrier, sign), (other, other_sign) = ((c, int(rated(factor))) for c, factor in terms)
    if (other, other_sign) == (carrier, -sign):
        reverse = f"{label}, discharge", dark
        if part.stock and part.stock.resets and not part.variables[1].high:
            yield Flow(name, carrier, sign, label, light)
        else:
            yield Flow(name, carrier, sign, f"{label}, charge", light, reverse=reverse)
    else:
        yield Flow(name, carrier, sign, label, light, only=1)
        if other != carrier:
            yield Flow(name, other, other_sign, label, dark, only=-1)


def further_flows(hub: Hub) -> list[Flow]:
    """The flows of the further devices and carriers."""
    further = [part for part in hub.parts if part.name not in BUILT_IN]
    stocks = [part for part in further if part.stock]
    converters = [part for part in further if not part.stock and part.name not in hub.connections]
    flows: list[Flow] = []
    for part, colour in zip(converters, cycle(_CONVERTERS)):
        flows += _converter_flows(part, colour)
    for part, colours in zip(stocks, cycle(_STORES)):
        flows += _stock_flows(part, *colours)
    for carrier, link in hub.connections.items():
        flows.append(Flow(f"{carrier}_import", carrier, 1, "Import", _IMPORT))
        if link.export_mw:
            flows.append(Flow(f"{carrier}_export", carrier, -1, "Export", _EXPORT))
    for carrier in hub.carriers[2:]:
        flows.append(Flow(f"unserved_{carrier}", carrier, 1, "Unserved", _UNSERVED))
        flows.append(Flow(f"dumped_{carrier}", carrier, -1, "Dumped", _DUMPED))
    return flows


def flows_of(hub: Hub) -> list[Flow]:
    """The flows that this hub reports."""
    return [flow for flow in FLOWS if has(hub, flow.needs)] + further_flows(hub)


def layers(hub: Hub, carrier: str) -> list[Layer]:
    """The layers of a stacked plot of a balance, from the axis: steady flows first, slack last."""
    steady = ("chp_", *(f"{name}_" for name in hub.converters))

    def place(flow: Flow) -> tuple[bool, bool]:
        return flow.colour in (_UNSERVED, _DUMPED), not flow.name.startswith(steady)

    stack = []
    for flow in sorted((flow for flow in flows_of(hub) if flow.carrier == carrier), key=place):
        stack.append(Layer(flow.name, flow.only or 1, flow.sign, flow.label, flow.colour))
        if flow.reverse:
            stack.append(Layer(flow.name, -1, -flow.sign, *flow.reverse))
    if carrier == "power":
        stack.append(Layer("spilled", 1, 1, "Spilled", "#D9D9D9"))
    return stack


def peaks_on(hub: Hub, carrier: str) -> list[str]:
    """The fields of `info` that hold a carrier's peak import, one for each demand charge."""
    charged = (part for part in hub.parts if part.charges)
    return [peak for part in charged if carrier in part.variables[0].flows for peak in part.charges]
