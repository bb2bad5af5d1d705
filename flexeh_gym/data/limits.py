"""Limits on the size of files and of gaps. `docs/data-files.md` states the same figures."""

import numpy as np

from flexeh_gym.errors import InputError

MINUTE, HOUR, DAY = 60, 3600, 86400

FILE_BYTES = 200_000_000
UNPACKED_BYTES = 300_000_000
WORKBOOK_MEMORY = 800_000_000
ROWS = 2_000_000
COLUMNS = 2_000
# For one flexible load. This allows over 18 sessions a day for `SPAN_YEARS`.
SESSIONS = 200_000
CELLS = 40_000_000
SPAN_YEARS = 30
LONGEST_GAP = 2 * HOUR
# The longest gap that is filled in a daily series: a market's holidays around a weekend.
LONGEST_CLOSURE = 5 * DAY
LONGEST_STEP = 4 * HOUR
FEWEST_PERIODS = 24
HEAD_ROWS = 500


def check_span(first: int, last: int, where: str) -> None:
    """Refuse a span of over `SPAN_YEARS`, before it is allocated. Times are seconds since 1970."""
    if last - first > SPAN_YEARS * 366 * DAY:
        start, end = np.array([first, last], "datetime64[s]").astype("datetime64[D]")
        raise InputError(
            f"{where}: the stamps run from {start} to {end}, over the limit of {SPAN_YEARS} "
            "years. Correct the date if it is mistyped, or cut the data."
        )


def too_large(source: str, limit: int) -> InputError:
    """The error for a file that unpacks to over `limit` bytes."""
    return InputError(
        f"{source} unpacks to over the limit of {limit / 1e6:,.0f} MB. Drop unused columns, or "
        "split it and list the parts under `file`."
    )
