# The public names. lazy_loader, type checkers and the API reference all read this list.

from .assembly import Hub as Hub
from .boiler import Boiler as Boiler
from .building import Building as Building
from .chp import Chp as Chp
from .commitment import ChpState as ChpState
from .commitment import Commitment as Commitment
from .converter import Converter as Converter
from .demand_charge import DemandCharge as DemandCharge
from .flexible_load import FlexibleLoad as FlexibleLoad
from .grid import Connection as Connection
from .grid import Grid as Grid
from .heat_pump import HeatPump as HeatPump
from .outages import Outages as Outages
from .state import HubState as HubState
from .store import Store as Store
