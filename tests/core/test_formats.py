"""The one reader of versioned files."""

import io
import json

import numpy as np
import pytest

from flexeh_gym import InputError
from flexeh_gym.files.formats import Format


def test_every_format_up_to_the_present_one_is_read():
    for number in 1, 2, 3:
        assert Format(3).loads(json.dumps({"format": number}).encode()) == {"format": number}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"format": 4}', "format 4, which needs a newer"),
        (b'{"format": true}', "no format number"),
        (b'{"format": 0}', "no format number"),
        (b"[1]", "no format number"),
        (b"{", "not valid JSON"),
    ],
)
def test_an_unreadable_record_names_its_file_and_the_cause(tmp_path, content, cause):
    (tmp_path / "run.json").write_bytes(content)
    with pytest.raises(InputError, match=f"run.json.*{cause}"):
        Format(3).read_record(tmp_path / "run.json")


def test_an_archive_has_the_bytes_that_numpy_writes(tmp_path):
    Format(1).write_archive(tmp_path / "a.npz", {"seed": 3}, {"weights": np.eye(2)})
    expected, record = io.BytesIO(), np.frombuffer(b'{"format": 1, "seed": 3}', np.uint8)
    np.savez(expected, record=record, weights=np.eye(2))
    assert (tmp_path / "a.npz").read_bytes() == expected.getvalue()
