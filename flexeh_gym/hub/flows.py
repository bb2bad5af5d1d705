"""The one table of flows. `info`, frames, renderings, plots and the report all follow it."""

from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from flexeh_gym.hub.assembly import Hub


@dataclass(frozen=True)
class Flow:
    """A term of a balance.

    Attributes:
        name: Its key in `info`.
        carrier: "power" or "heat".
        sign: 1 if it supplies the balance, and -1 if it draws on it.
        needs: The setting that a hub must have for this flow to be reported, if any.
        reverse: The label and colour of its negative values, if it runs both ways.
    """

    name: str
    carrier: str
    sign: int
    label: str
    colour: str
    needs: str | None = None
    reverse: tuple[str, str] | None = None


class Layer(NamedTuple):
    """The positive part of `direction` × the flow `name`, drawn on one `side` of the axis."""

    name: str
    direction: int
    side: int
    label: str
    colour: str


_DISCHARGE = ("Discharge", "#0072B2")
# Colours are of Okabe and Ito's palette, or stand apart from it in lightness.
FLOWS = (
    Flow("renewable_used", "power", 1, "Renewables", "#009E73"),
    Flow("grid_import", "power", 1, "Import", "#CC79A7"),
    Flow("grid_export", "power", -1, "Export", "#882255", "grid.export_mw"),
    Flow("chp_power", "power", 1, "CHP", "#E69F00"),
    Flow("chp_heat", "heat", 1, "CHP", "#E69F00"),
    Flow("boiler_heat", "heat", 1, "Boiler", "#F0E442"),
    Flow("heat_pump_power", "power", -1, "Heat pump", "#A6DBC8", "heat_pump.power_mw"),
    Flow("heat_pump_heat", "heat", 1, "Heat pump", "#A6DBC8", "heat_pump.power_mw"),
    Flow("battery_power", "power", -1, "Charge", "#56B4E9", reverse=_DISCHARGE),
    Flow("thermal_power", "heat", -1, "Charge", "#56B4E9", reverse=_DISCHARGE),
    Flow("unserved_power", "power", 1, "Unserved", "#D55E00"),
    Flow("unserved_heat", "heat", 1, "Unserved", "#D55E00"),
    Flow("dumped_power", "power", -1, "Dumped", "#444444"),
    Flow("dumped_heat", "heat", -1, "Dumped", "#444444"),
)


def has(hub: Hub, setting: str | None) -> bool:
    """Whether the hub has what a flow or a field `needs`."""
    return setting is None or bool(attrgetter(setting)(hub))


def flows_of(hub: Hub) -> list[Flow]:
    """The flows that this hub reports."""
    return [flow for flow in FLOWS if has(hub, flow.needs)]


def layers(hub: Hub, carrier: str) -> list[Layer]:
    """A balance as a stack from the axis outwards. The CHP, which runs most evenly, comes first."""
    stack, flows = [], [flow for flow in flows_of(hub) if flow.carrier == carrier]
    for flow in sorted(flows, key=lambda flow: not flow.name.startswith("chp")):
        stack.append(Layer(flow.name, 1, flow.sign, flow.label, flow.colour))
        if flow.reverse:
            stack.append(Layer(flow.name, -1, -flow.sign, *flow.reverse))
    return stack + [Layer("spilled", 1, 1, "Spilled", "#D9D9D9")] * (carrier == "power")
