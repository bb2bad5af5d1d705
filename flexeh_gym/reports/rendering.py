"""`render`: verifying a board, and writing its tables, report and chart."""

import os
from collections.abc import Callable, Collection
from itertools import count
from pathlib import PurePosixPath

from flexeh_gym.leaderboard import Board, Standings, exports, suite_exports
from flexeh_gym.leaderboard.board import order
from flexeh_gym.leaderboard.sections import aligned
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.leaderboard.suites import suite_folders

FILES = (
    "leaderboard.md",
    "leaderboard.csv",
    "differences.csv",
    "leaderboard.tex",
    "leaderboard-narrow.tex",
    "report.html",
    "regret.png",
)
# Only a board with a suite has this file.
SUITE_FILE = "suites.csv"


def render(
    board: Board | str | os.PathLike[str],
    progress: Callable[[int, int], object] | None = None,
    *,
    only: Collection[str] | None = None,
) -> Standings:
    """Verify a board, and write its tables, report and picture into its folder.

    A file that fails verification is left out, and listed in the returned `rejected`.

    Args:
        progress: Called with the number of rows whose days are ready, and the number of all rows.
        only: The result folders to render, as named by an outcome's `table`. Tables of other
            folders are kept as last rendered if their files have not changed, and are not returned.
    """
    from flexeh_gym.reports.last_render import LastRender, stamps
    from flexeh_gym.reports.page import report_html, table_data, table_view
    from flexeh_gym.reports.picture import picture_png

    board = board if isinstance(board, Board) else Board(board)
    store = BoardStore(board.folder)
    last = LastRender() if only is None else LastRender.read(board.folder / "report.html")
    now = stamps(store)
    # A suite's ranking needs the costs of all its tables.
    in_suites = suite_folders(store)
    kept = last.unchanged({name: now[name] for name in now.keys() - set(only or ()) - in_suites})
    standings = board.standings(without={section.contest.folder for section, _ in kept})
    # A folder with a rejected file is verified every time, so that the file is named every time.
    faulty = {PurePosixPath(file).parent.name for file in standings.rejected}
    total, done = sum(len(table.rows) for table in standings.tables), count(1)
    parts = list(kept)
    for table in standings.tables:
        section, folder = exports.section_of(table), table.contest.folder
        data = table_data(
            table, last.pool, last.days, lambda: progress and progress(next(done), total)
        )
        stamp = None if folder in faulty else now.get(folder)
        data |= {"view": table_view(table), "section": section.model_dump(), "stamp": stamp}
        parts.append((section, data))
    parts.sort(key=lambda part: order(part[0].contest))
    sections = aligned([section for section, _ in parts])
    suites = [suite_exports.as_markdown(suite) for suite in standings.suites]
    # All are made before any is written, so that a failure leaves the old set whole.
    contents: tuple[str | bytes, ...] = (
        exports.as_markdown(sections, standings.rejected, suites, in_suites),
        exports.as_csv(sections),
        exports.differences_csv(sections),
        exports.as_latex(sections),
        exports.as_latex(sections, narrow=True),
        report_html(last.sealed([data for _, data in parts]), standings.rejected, standings.suites),
        picture_png(sections),
    )
    with store.writing():
        for name, content in zip(FILES, contents, strict=True):
            store.write(board.folder / name, content)
        if standings.suites:
            store.write(board.folder / SUITE_FILE, suite_exports.as_csv(standings.suites))
    return standings
