import pandas as pd
import pytest

from flexeh_gym.data import SeriesSpec, read_dated


@pytest.fixture
def read(tmp_path):
    """Writes lines, text, bytes or a DataFrame to a file, and reads its column `v` as a series."""

    def run(content, zone=None, step=60, name="wind", **settings):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "data.csv").write_bytes(data)
        spec = SeriesSpec(**{"file": "data.csv", "column": "v"} | settings)
        return read_dated({name: spec}, tmp_path, zone, step)

    return run
