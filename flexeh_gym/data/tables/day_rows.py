"""Files with one dated day a row, turned into tables with one interval a row."""

import re
from collections import Counter

import numpy as np

from flexeh_gym.data.limits import FEWEST_PERIODS
from flexeh_gym.data.spec import DAY_VALUES
from flexeh_gym.data.spelling.numbers import is_missing, is_number
from flexeh_gym.data.spelling.stamps import is_stamp
from flexeh_gym.data.spelling.words import marks_end
from flexeh_gym.data.tables.grid import CellGrid
from flexeh_gym.data.tables.header import DataTable, build_table, column_names, find_header
from flexeh_gym.data.tables.statements import sentences
from flexeh_gym.errors import InputError

TIME_OF_DAY = "time of day"
_TIME = r"\d\d?:\d\d(?::\d\d)?(?: ?[AP]M)?|\d\d? ?[AP]M|\d+"
_PERIOD = re.compile(rf"({_TIME})(?:[AB*]\b|\.\d\b)?( ?- ?(?:{_TIME}))?", re.IGNORECASE)


def _periods(header: list[str], source: str) -> tuple[dict[int, str], str]:
    """The time that each column of values stands for, and the rest of those columns' names."""
    found = {i: match for i, name in enumerate(header) if (match := _PERIOD.search(name))}
    rests = {i: header[i].replace(match[0], "", 1).strip(" *") for i, match in found.items()}
    sets = [rest for rest, count in Counter(rests.values()).items() if count >= FEWEST_PERIODS]
    if len(sets) != 1:
        raise InputError(
            f"{source}: `day_rows` needs one group of at least {FEWEST_PERIODS} columns named by "
            f"their time or number, but {len(sets)} are seen. The header begins {header[:6]}."
        )
    return {i: "".join(found[i].groups("")) for i in found if rests[i] == sets[0]}, sets[0]


def read_day_rows(grid: CellGrid) -> DataTable:
    """The table of each row's labels, the time of day from the header, and the values."""
    cells = grid.matrix()
    # Every period's name has a digit, and so has every value.
    numbered = (
        row
        for row in range(len(cells))
        if sum(bool(re.search(r"\d", cell)) for cell in cells[row]) >= FEWEST_PERIODS
    )
    top = next(numbered, 0)
    opening = enumerate(cells[top, :9])
    if dates := [i for i, cell in opening if is_stamp(cell) and ":" not in cell[:5]]:
        # Without a header, all that follows the date is the day's periods.
        first, count = top, grid.width - dates[-1] - 1
        header = [""] * (dates[-1] + 1) + [str(period + 1) for period in range(count)]
    elif find_header(grid, [top]) is not None:
        first, header = top + 1, cells[top].tolist()
    else:
        raise InputError(
            f"{grid.source}: `day_rows` needs one group of at least {FEWEST_PERIODS} columns named "
            f"by their time or number, each differently. The header begins "
            f"{cells[top, :6].tolist()}."
        )
    periods, rest = _periods(header, grid.source)
    values = cells[:, list(periods)]
    days = [
        row
        for row in range(first, len(cells))
        if any(map(is_number, values[row])) and cells[row].tolist() != header
    ]
    if not days:
        raise InputError(f"{grid.source} has no day with a number under its header.")
    # Leave out the daily totals, whose unit may differ.
    labels = [
        i
        for i, cell in enumerate(cells[days[0]])
        if i < min(periods) or not (i in periods or is_number(cell) or is_missing(cell))
    ]
    columns = [np.repeat(cells[days, i], len(periods)) for i in labels]
    columns += [np.tile(list(periods.values()), len(days)), values[days].ravel()]
    names = [column_names(header)[i] for i in labels]
    time_label = f"{TIME_OF_DAY} ending" if marks_end(rest) else TIME_OF_DAY
    stated = [*names, time_label, f"{DAY_VALUES} {rest}"]
    around = sentences([*np.delete(cells, days, axis=0).tolist(), *grid.cover])
    lines = np.repeat(grid.lines[days], len(periods))
    return build_table(grid, [*names, TIME_OF_DAY, DAY_VALUES], stated, lines, columns, around)
