"""Reading a board's last report, so that unchanged tables need not be rendered again."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.errors import FlexEHError
from flexeh_gym.files import formats
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.leaderboard.sections import Section
from flexeh_gym.leaderboard.store import BoardStore
from flexeh_gym.reports.days import SeriesPool

Data = dict[str, Any]
# Raise this whenever the report's data changes shape, so that an older report is not reused.
_LAYOUT = 4
_DATA = re.compile(r'<script type="application/json" id="data">(.*?)</script>', re.DOTALL)


def stamps(store: BoardStore) -> dict[str, str]:
    """For each folder of results whose task still loads, a hash of that task and of its files."""
    folders, found = defaultdict(list), {}
    for path in store.files():
        folders[path.parent.name].append(path)
    for name, paths in folders.items():
        try:
            task = store.task(store.key(paths[0]))
            files = [(path.name, path.read_bytes()) for path in paths]
            found[name] = fingerprint(task.fingerprint, task.remarks, files, *task.named_currency)
        except (FlexEHError, OSError):
            continue
    return found


def _seal(tables: list[Data], series: list[Any]) -> str:
    """A checksum that detects damage, or a report from another version. It is not a signature."""
    return fingerprint(version("flexeh-gym"), _LAYOUT, json.dumps([tables, series], sort_keys=True))


class LastRender:
    """The data in a report: its tables, each row's days by `row_key`, and those days' series."""

    def __init__(self) -> None:
        self._tables: list[tuple[Section, Data]] = []
        self.days: dict[str, Any] = {}
        self.pool = SeriesPool()

    @classmethod
    def read(cls, report: Path) -> "LastRender":
        """Read `report`. The result is empty if it is missing, damaged or from another version."""
        found = cls()
        try:
            data = json.loads(_DATA.findall(report.read_text("utf-8"))[0])
            if data["seal"] != _seal(data["tables"], data["series"]):
                return found
            for values in data["series"]:
                found.pool.add(np.array(values, float), 12)
            for table in data["tables"]:
                found._tables.append((Section.model_validate(table["section"]), table))
                found.days |= {row["key"]: row["days"] for row in table["rows"]}
        except (OSError, ValueError, LookupError, TypeError):
            return cls()
        return found if len(found.pool.series) == len(data["series"]) else cls()

    def unchanged(self, now: Mapping[str, str]) -> list[tuple[Section, Data]]:
        """The tables whose folders still have the same hash, given the present `stamps`."""
        return [
            (section, data)
            for section, data in self._tables
            if data["stamp"] and data["stamp"] == now.get(section.contest.folder)
        ]

    def sealed(self, tables: list[Data]) -> Data:
        """The data of the new report."""
        series = self.pool.series
        seal = _seal(tables, series)
        return {
            "format": formats.BOARD_EXPORTS.number,
            "seal": seal,
            "tables": tables,
            "series": series,
        }
