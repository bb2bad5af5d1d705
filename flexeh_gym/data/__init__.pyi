# The public names. lazy_loader, type checkers and the API reference all read this list.

from .from_files import read_dated as read_dated
from .from_frame import frame_to_days as frame_to_days
from .from_matrix import read_matrix as read_matrix
from .kinds import series_kind as series_kind
from .results import DatedDays as DatedDays
from .results import SeriesReport as SeriesReport
from .spec import SeriesSpec as SeriesSpec
from .spelling.zones import find_zone as find_zone
from .spelling.zones import offset_text as offset_text
