"""Reading users' CSV files, workbooks and DataFrames into days of equal length.

A file passes through three stages: `tables` (bytes to a table), `timed` (a table to values over
intervals of UTC) and `days` (those values to whole days). `spelling` parses pieces of text.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
