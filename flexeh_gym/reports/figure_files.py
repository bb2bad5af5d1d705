"""Writing the figures of a paper, each as PNG and PDF with its numbers as CSV."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from flexeh_gym.evaluation.result import Result
from flexeh_gym.files import formats
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.leaderboard import Table, exports
from flexeh_gym.leaderboard.names import cell
from flexeh_gym.plots import learning, style
from flexeh_gym.plots.learning import Band
from flexeh_gym.reports.picture import ranking_figure
from flexeh_gym.reports.profiles import performance_profiles


class ScoreAxis(NamedTuple):
    """What a figure measures: the name of its column in the CSV file, and its axis label."""

    column: str
    label: str


REGRET = ScoreAxis("regret_pct", "Regret (%)")
EXCESS_COST = ScoreAxis("excess_cost", "Excess cost")


def _csv(columns: Sequence[str], lines: Mapping[str, Any]) -> str:
    """One row for each point. Each of `lines` holds one sequence for each of the `columns`."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("format", "policy", *columns))
    for name, line in lines.items():
        for point in zip(*line, strict=True):
            writer.writerow((formats.LEARNING_CURVES.number, cell(name), *point))
    return text.getvalue()


@dataclass(frozen=True)
class FigureFolder:
    """The folder that figures go to. Each method returns the path of its files, without ending."""

    folder: Path

    def _write(self, name: str, figure: Figure, numbers: str) -> Path:
        for ending in "png", "pdf":
            style.save(figure, self.folder / f"{name}.{ending}")
        write_atomic(self.folder / f"{name}.csv", numbers)
        return self.folder / name

    def ranking(self, table: Table) -> Path:
        """Draw each policy's regret with its interval."""
        sections = [exports.section_of(table)]
        return self._write("regret", ranking_figure(sections), exports.as_csv(sections))

    def profiles(self, results: Mapping[str, Sequence[Result]]) -> Path:
        """Draw the performance profile of each policy, from the results of its seeds."""
        first = next(iter(results.values()))[0]
        axis = EXCESS_COST if math.isnan(first.regret_pct) else REGRET
        bands = performance_profiles(results)
        figure = learning.profiles_figure(bands, axis.label, first.split)
        style.title(figure, first.task.label)
        numbers = _csv((axis.column, "share_pct", "low_pct", "high_pct"), bands)
        return self._write("profiles", figure, numbers)

    def curves(
        self,
        title: str,
        axis: ScoreAxis,
        curves: Mapping[str, Band],
        baselines: Mapping[str, float],
        floor: float | None,
    ) -> Path:
        """Draw learning curves, with the baselines and the floor as horizontal lines."""
        figure = learning.curves_figure(curves, baselines, floor, axis.label)
        style.title(figure, title)
        levels = dict(baselines) if floor is None else {**baselines, "floor": floor}
        flat = {name: ([""], [level], [""], [""]) for name, level in levels.items()}
        numbers = _csv(("steps", axis.column, "least", "most"), {**curves, **flat})
        return self._write("learning-curves", figure, numbers)
