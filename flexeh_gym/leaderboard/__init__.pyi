# The public names. lazy_loader, type checkers and the API reference all read this list.

from .board import Board as Board
from .board import Standings as Standings
from .credits import Credits as Credits
from .ranks import Difference as Difference
from .ranks import Row as Row
from .ranks import Table as Table
from .running import Entrant as Entrant
from .running import Outcome as Outcome
from .running import run as run
from .suite_exports import SuiteRow as SuiteRow
from .suite_exports import SuiteTable as SuiteTable
from .verification import VerificationError as VerificationError
from .verification import load_result as load_result
from .verification import save_result as save_result
