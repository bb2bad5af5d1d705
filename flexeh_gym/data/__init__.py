"""Reading users' CSV files, workbooks and DataFrames into days of equal length.

A file passes through `sources` (bytes to cells), `table` (header and rows), `axis` and `numbers`
(cells to times and values), `placing` (local time to UTC), `intervals` and `days`.
"""

from flexeh_gym.data.dated import read_dated
from flexeh_gym.data.frames import frame_to_days
from flexeh_gym.data.matrix import read_matrix
from flexeh_gym.data.results import DatedDays, SeriesReport
from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.zones import find_zone, offset_text

__all__ = [
    "DatedDays",
    "SeriesReport",
    "SeriesSpec",
    "find_zone",
    "frame_to_days",
    "offset_text",
    "read_dated",
    "read_matrix",
]
