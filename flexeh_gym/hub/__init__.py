"""The hub's devices, one a file. Defaults are the case study of Feng, Wei and Chen (2024)."""

from flexeh_gym.hub.assembly import Hub
from flexeh_gym.hub.boiler import Boiler
from flexeh_gym.hub.chp import Chp
from flexeh_gym.hub.commitment import ChpState, Commitment
from flexeh_gym.hub.grid import Grid
from flexeh_gym.hub.heat_pump import HeatPump
from flexeh_gym.hub.store import Store

__all__ = ["Boiler", "Chp", "ChpState", "Commitment", "Grid", "HeatPump", "Hub", "Store"]
