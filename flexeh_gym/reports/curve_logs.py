"""Reading learning curves from a user's own logs: tables such as CSV, and TensorBoard folders."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from flexeh_gym.data.spec import SeriesSpec
from flexeh_gym.data.spelling.numbers import NumberReader
from flexeh_gym.data.tables.grid import CellGrid
from flexeh_gym.data.tables.opening import open_grids
from flexeh_gym.errors import InputError, unknown

# Column names that are recognised in any case. The last two names of steps are those of
# Stable-Baselines3's progress.csv and of RLlib's.
_STEPS = (
    *("steps", "step", "_step", "global_step", "timesteps", "timestep", "total_timesteps"),
    *("env_steps", "training_steps", "time/total_timesteps", "timesteps_total"),
)
_SEEDS = ("seed", "training_seed", "run")
_WALL_TIME = ("wall time", "wall_time")
_EVENT_FILES = "*tfevents*"


class LoggedCurve(NamedTuple):
    """One seed's curve: the name of what was logged, rising steps, and a value for each step."""

    metric: str
    steps: np.ndarray
    values: np.ndarray


def _curve(source: str, metric: str, steps: np.ndarray, values: np.ndarray) -> LoggedCurve:
    """Sort the points by step, and leave out those that have no value."""
    logged = np.isfinite(values)
    steps, values = steps[logged], values[logged]
    if len(values) < 2:
        raise InputError(f"{source} has {len(values)} value(s) of {metric!r}. A curve needs two.")
    if not (steps >= 0).all():
        raise InputError(f"{source} has a value of {metric!r} whose step is missing or negative.")
    order = np.argsort(steps)
    return LoggedCurve(metric, steps[order], values[order])


def _one_of(source: str, kind: str, option: str, names: Sequence[str], found: list[str]) -> str:
    if len(found) != 1:
        raise InputError(
            f"{source}: it is not clear which {kind}. Name it with {option}. There is: "
            f"{', '.join(found or names)}."
        )
    return found[0]


def _column(grid: CellGrid, header_row: int, name: str) -> np.ndarray:
    header = grid.head[header_row]
    if name not in header:
        raise InputError(f"{grid.source}: {unknown('column', name, filter(None, header))}")
    if header.count(name) > 1:
        raise InputError(f"{grid.source} has several columns named {name!r}.")
    return grid.column(header.index(name))[header_row + 1 :]


def _numbers(grid: CellGrid, header_row: int, name: str) -> np.ndarray:
    cells = _column(grid, header_row, name)
    others = [cell for row in grid.head[header_row + 1 :] for cell in row]
    reader = NumberReader(missing=[], separator=grid.separator, others=lambda: others)
    try:
        return reader.read(cells, lambda index: grid.place(header_row + 1 + index))[0]
    except InputError as error:
        # The reader's advice names settings of a task file, which a log does not have.
        cause = str(error).partition(". Set ")[0].partition(" here. If ")[0].partition(". A col")[0]
        raise InputError(f"{cause.rstrip('.')}. Correct the column {name!r}.") from None


def _table_curves(path: Path, metric: str | None, step_column: str | None) -> list[LoggedCurve]:
    """One curve for each seed in a table, whose first row that is no comment names the columns."""
    grid, *further_sheets = open_grids(str(path), SeriesSpec(file=str(path)), Path())
    if further_sheets:
        raise InputError(f"{path} has several sheets. Save the one with the curve as CSV.")
    header_row = next((i for i, row in enumerate(grid.head) if not row[0].startswith("#")), 0)
    # pandas writes its index as a column without a name.
    names = [name for name in grid.head[header_row] if name]
    if (too_wide := grid.widths[header_row:] > grid.widths[header_row]).any():
        place = grid.place(header_row + int(too_wide.argmax()))
        raise InputError(f"{place} has more fields than the header has names.")
    if step_column is None:
        found = [name for name in names if name.lower().replace(" ", "_") in _STEPS]
        step_column = _one_of(str(path), "column holds the steps", "--step-column", names, found)
    seed_columns = [name for name in names if name.lower() in _SEEDS]
    if metric is None:
        used = (step_column, *seed_columns)
        found = [name for name in names if name not in used and name.lower() not in _WALL_TIME]
        metric = _one_of(str(path), "column to draw", "--metric", names, found)
    steps, values = _numbers(grid, header_row, step_column), _numbers(grid, header_row, metric)
    labels = [_column(grid, header_row, name) for name in seed_columns]
    rows_by_seed: dict[tuple[str, ...], list[int]] = {}
    for row in np.flatnonzero(np.isfinite(values)):
        rows_by_seed.setdefault(tuple(column[row] for column in labels), []).append(int(row))
    if not rows_by_seed:
        raise InputError(f"{path} has no value in the column {metric!r}.")
    curves = [_curve(str(path), metric, steps[r], values[r]) for r in rows_by_seed.values()]
    for curve in curves:
        if len(repeated := curve.steps[1:][np.diff(curve.steps) == 0]):
            raise InputError(
                f"{path} has several values for step {repeated[0]:,.0f}. Tell seeds apart with a "
                "column named seed, and give each algorithm a file of its own."
            )
    return curves


def _scalars(folder: Path) -> dict[str, list[tuple[int, float]]]:
    """Each scalar tag of one TensorBoard run, with its steps and values in the order written."""
    try:
        from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
        from tensorboard.util.tensor_util import make_ndarray
    except ImportError:
        raise InputError(
            f"Reading {folder} needs TensorBoard: install it with `pip install tensorboard`."
        ) from None
    # By default it keeps only a sample of a long log. A size of 0 keeps every point.
    log = EventAccumulator(
        str(folder), tensor_size_guidance={"scalars": 0}, purge_orphaned_data=False
    ).Reload()
    tags = [
        tag
        for tag in log.Tags()["tensors"]
        if log.SummaryMetadata(tag).plugin_data.plugin_name == "scalars"
    ]
    return {
        tag: [(event.step, make_ndarray(event.tensor_proto).item()) for event in log.Tensors(tag)]
        for tag in tags
    }


def _tensorboard_curves(folder: Path, metric: str | None) -> list[LoggedCurve]:
    """One curve for each run under `folder`. A run is a folder that holds event files."""
    runs = sorted({path.parent for path in folder.rglob(_EVENT_FILES)})
    if not runs:
        raise InputError(f"{folder} holds no TensorBoard event file. Name a CSV file by its path.")
    curves = []
    for run in runs:
        scalars = _scalars(run)
        if not scalars:
            raise InputError(f"The TensorBoard run in {run} has no scalar.")
        tag = metric or _one_of(str(run), "tag to draw", "--metric", (), list(scalars))
        if tag not in scalars:
            raise InputError(f"{run}: {unknown('tag', tag, scalars)}")
        steps, values = np.array(scalars[tag], float).T
        if (np.diff(steps) < 0).any():
            raise InputError(
                f"The steps of {tag!r} in {run} go back, so the folder holds several runs or a "
                "restarted one. Give each run a folder of its own."
            )
        # A vector environment logs each episode that ends at a step, so a step can have several.
        distinct, places = np.unique(steps, return_inverse=True)
        means = np.bincount(places, values) / np.bincount(places)
        curves.append(_curve(str(run), tag, distinct, means))
    return curves


def read_curves(
    path: Path, metric: str | None = None, step_column: str | None = None
) -> list[LoggedCurve]:
    """Read one curve for each seed from a table or a TensorBoard folder.

    Args:
        metric: The column or tag to read. It is needed if there are several.
        step_column: A table's column of steps. It is needed if that has no usual name.
    """
    if path.is_dir():
        return _tensorboard_curves(path, metric)
    if path.match(_EVENT_FILES):
        raise InputError(f"{path} is one TensorBoard event file. Name its folder, {path.parent}.")
    return _table_curves(path, metric, step_column)
