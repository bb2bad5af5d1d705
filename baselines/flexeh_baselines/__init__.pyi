# The public names. lazy_loader, type checkers and the API reference all read this list.

from .dp import Dp as Dp
from .mpc import ForecastMpc as ForecastMpc
from .mpc import OracleMpc as OracleMpc
from .mpc import ScenarioMpc as ScenarioMpc
from .quantile import PartialQuantile as PartialQuantile
from .quantile import Quantile as Quantile
from .rddp import Rddp as Rddp
from .rules import Greedy as Greedy
from .rules import Idle as Idle
from .rules import Random as Random
from .sddp import Sddp as Sddp
