"""Each hint that an error gives, applied: the file then loads, with the right values."""

import ast
import re
import traceback
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

import flexeh_gym.data
from flexeh_gym.data import SeriesSpec, read_dated, read_matrix
from flexeh_gym.errors import InputError
from hint_cases import CASES

HINTS = {f"{name} {i}": hint for name, hints in CASES.items() for i, hint in enumerate(hints)}


def load(content, name="wind", zone=None, other=None, **settings):
    contents = content if isinstance(content, list) else [content]
    files = [f"{i}.csv" for i in range(len(contents))]
    spec = SeriesSpec(**{"file": files, "column": "v"} | settings)
    with TemporaryDirectory() as folder:
        for file, each in zip([*files, "other.csv"], [*contents, other or ""], strict=True):
            Path(folder, file).write_bytes(each.encode() if isinstance(each, str) else each)
        if spec.column is None:
            return read_matrix(name, spec, folder).ravel()
        others = {"solar": SeriesSpec(file="other.csv", column="v")} if other else {}
        return read_dated({name: spec} | others, folder, zone, 60).values[name].ravel()


@cache
def error_of(hint):
    with pytest.raises(InputError) as caught:
        load(**HINTS[hint][0])
    return caught.value


pytestmark = pytest.mark.filterwarnings("ignore:The dates in")


@pytest.mark.slow
@pytest.mark.parametrize("hint", HINTS)
def test_the_hint_loads_the_file(hint):
    given, words, change, expected = HINTS[hint]
    assert words in str(error_of(hint))
    np.testing.assert_allclose(load(**given | change), expected, rtol=1e-8)


def test_every_error_that_names_a_setting_is_tried():
    advises = re.compile(r"\b[Ss]et [`a-z]|sets it|where =|column = |HOLD|DAY_ROWS|advice|conflict")
    advising = set()
    for path in Path(flexeh_gym.data.__file__).parent.rglob("*.py"):
        # A DataFrame has no settings, and the settings' own errors come before any file.
        # test_sessions.py tries the hints on files of sessions.
        if path.stem not in ("from_frame", "spec", "sessions"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            raises = (node for node in nodes if isinstance(node, ast.Raise))
            advising |= {(path.name, n.lineno) for n in raises if advises.search(ast.unparse(n))}
    frames = (traceback.extract_tb(error_of(hint).__traceback__)[-1] for hint in HINTS)
    assert len(advising) > 50
    assert advising - {(Path(frame.filename).name, frame.lineno) for frame in frames} == set()
