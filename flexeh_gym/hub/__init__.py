"""The hub's description: one kind of device a file, and the table of fields that follows.

Defaults are the case study of Feng, Wei and Chen (2024).
"""

from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.boiler import Boiler
from flexeh_gym.hub.chp import Chp
from flexeh_gym.hub.commitment import ChpState, Commitment
from flexeh_gym.hub.converter import Converter
from flexeh_gym.hub.demand_charge import DemandCharge
from flexeh_gym.hub.grid import Connection, Grid
from flexeh_gym.hub.heat_pump import HeatPump
from flexeh_gym.hub.state import HubState
from flexeh_gym.hub.store import Store

__all__ = [
    "Boiler",
    "Chp",
    "ChpState",
    "Commitment",
    "Connection",
    "Converter",
    "DemandCharge",
    "Grid",
    "HeatPump",
    "Hub",
    "HubState",
    "Store",
]
