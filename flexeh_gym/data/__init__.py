"""Reading users' CSV files, workbooks and DataFrames into days of equal length.

A file passes through three stages: `tables` (bytes to a table), `timed` (a table to values over
intervals of UTC) and `days` (those to whole days). `spelling` says what a piece of text means.
"""

from flexeh_gym.data.from_files import read_dated
from flexeh_gym.data.from_frame import frame_to_days
from flexeh_gym.data.from_matrix import read_matrix
from flexeh_gym.data.kinds import series_kind
from flexeh_gym.data.results import DatedDays, SeriesReport
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.zones import find_zone, offset_text

__all__ = [
    "DatedDays",
    "SeriesReport",
    "SeriesSpec",
    "find_zone",
    "frame_to_days",
    "offset_text",
    "read_dated",
    "read_matrix",
    "series_kind",
]
