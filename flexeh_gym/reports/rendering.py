"""Writing a board's derived files."""

import os
from collections.abc import Callable

from flexeh_gym.leaderboard import Board, Standings, exports
from flexeh_gym.leaderboard.store import Store

FILES = (
    "leaderboard.md",
    "leaderboard.csv",
    "differences.csv",
    "leaderboard.tex",
    "report.html",
    "regret.png",
)


def render(
    board: Board | str | os.PathLike[str], progress: Callable[[int, int], object] | None = None
) -> Standings:
    """Verify a board, and write its tables, report and picture into its folder.

    A file that does not verify is in no table: see `rejected` on what is returned. `progress` is
    called with the days that the report has explained and their total.
    """
    from flexeh_gym.reports.page import report_html
    from flexeh_gym.reports.picture import picture_png

    board = board if isinstance(board, Board) else Board(board)
    standings, store = board.standings(), Store(board.folder)
    # All are made before any is written, so that a failure leaves the old set whole.
    contents: tuple[str | bytes, ...] = (
        exports.as_markdown(standings),
        exports.as_csv(standings),
        exports.differences_csv(standings),
        exports.as_latex(standings),
        report_html(standings, progress),
        picture_png(standings),
    )
    for name, content in zip(FILES, contents, strict=True):
        store.write(board.folder / name, content)
    return standings
