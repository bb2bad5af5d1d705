"""The learning curve in TensorBoard, with the baselines as flat lines on the same charts."""

import re
import shutil
import time
from collections.abc import Mapping
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.event_file_writer import EventFileWriter

from flexeh_gym.files.formats import Record

SCORES = ("regret_pct", "spill_pct", "unserved_mwh")


class TensorBoardLog:
    """A TensorBoard writer. It clears old events, so a resumed run shows each point once."""

    def __init__(self, folder: Path, baselines: Mapping[str, Record]) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        self._agent = EventFileWriter(str(folder / "agent"))
        # A name may be a path, but must not lead out of the folder.
        names = {"baseline-" + re.sub(r"[^\w.-]", "_", n): s for n, s in baselines.items()}
        self._lines = [(EventFileWriter(str(folder / n)), scores) for n, scores in names.items()]

    def add(self, point: Record) -> None:
        """Show one checkpoint."""
        for writer, scores in [(self._agent, point), *self._lines]:
            values = {f"validation/{name}": scores[name] for name in SCORES}
            values |= {f"train/{name}": value for name, value in scores.get("train", {}).items()}
            shown = [
                Summary.Value(tag=t, simple_value=v) for t, v in values.items() if v is not None
            ]
            summary = Summary(value=shown)
            writer.add_event(Event(wall_time=time.time(), step=point["steps"], summary=summary))
            writer.flush()

    def close(self) -> None:
        """End the writers' threads."""
        for writer in [self._agent, *(writer for writer, _ in self._lines)]:
            writer.close()
