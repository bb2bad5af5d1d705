"""The format number of each kind of stored file, and reading and writing with those numbers."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym.errors import InputError
from flexeh_gym.files.archives import npz_arrays, npz_bytes
from flexeh_gym.files.atomic import write_atomic

Record = dict[str, Any]


@dataclass(frozen=True)
class Format:
    """A kind of stored data. This version writes format `number`, and reads it and earlier ones."""

    number: int

    def check(self, found: object) -> None:
        """Refuse a format number that this version cannot read."""
        if type(found) is not int or found < 1:
            raise InputError("It has no format number: `format` must be a whole number from 1.")
        if found > self.number:
            raise InputError(
                f"It has format {found}, which needs a newer FlexEH-Gym: this one reads format "
                f"{self.number} at most."
            )

    def loads(self, content: bytes) -> Record:
        """Parse a JSON record of this kind."""
        try:
            record = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(f"It is not valid JSON: {error}.") from None
        self.check(record.get("format") if isinstance(record, dict) else None)
        return record

    def dumps(self, record: Mapping[str, Any], indent: int | None = None) -> str:
        """A record as JSON, with the format number first."""
        return json.dumps({"format": self.number, **record}, indent=indent, allow_nan=False)

    def write_record(self, path: Path, record: Mapping[str, Any]) -> None:
        """Write a JSON file."""
        write_atomic(path, self.dumps(record, indent=1) + "\n")

    def read_record(self, path: Path) -> Record:
        """Read a JSON file."""
        try:
            return self.loads(path.read_bytes())
        except (OSError, InputError) as error:
            raise InputError(f"Cannot read {path}: {error}") from None

    def write_archive(
        self, path: Path, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> None:
        """Write an `.npz` file, with the record's UTF-8 bytes as the array `record`."""
        text = np.frombuffer(self.dumps(record).encode(), np.uint8)
        write_atomic(path, npz_bytes({"record": text, **arrays}))

    def read_archive(self, path: Path) -> tuple[Record, dict[str, np.ndarray]]:
        """Read an `.npz` file's record and arrays."""
        try:
            arrays = npz_arrays(path.read_bytes())
            return self.loads(bytes(arrays.pop("record", b""))), arrays
        except (OSError, InputError) as error:
            raise InputError(f"Cannot read {path} as plain arrays: {error}") from None


# Files that the package reads back.
TASK_FILE = Format(1)
ENV_STATE = Format(1)
CONTROLLER_STATE = Format(2)
TRAINING_RUN = Format(1)
SHIPPED_PLANS = Format(1)
BOARD = Format(1)
TASK_SNAPSHOT = Format(4)

# Files that it only writes, for other programs.
EVALUATION = Format(1)
SUITE_EVALUATION = Format(1)
SIMULATION = Format(1)
SIZING = Format(1)
REPRODUCTION = Format(1)
BOARD_EXPORTS = Format(1)
SCHEDULE = Format(1)
LEARNING_CURVES = Format(1)
DATASET = Format(1)
