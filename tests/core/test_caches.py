import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.files.atomic import write_atomic
from flexeh_gym.files.cache import cached_arrays

PERIOD = (
    "from flexeh_gym.physics.compiler import Budget; Budget.seconds = 0; "
    "import flexeh_gym as f; print(f.dispatch_period(f.Hub(), 300, 150, 200, 27)['cost_per_hour'])"
)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    # Compiled first, so that the kernels land in the cache that all tests share.
    fx.hindsight(episodes=1)
    monkeypatch.setenv("FLEXEH_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_is_computed_once(cache):
    cached_arrays("kind", "key", lambda: {"x": np.arange(3)})
    assert cached_arrays("kind", "key", lambda: 1 / 0)["x"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[:-9],
        lambda own, other: own[:300] + bytes([own[300] ^ 1]) + own[301:],
        lambda own, other: other,
    ],
)
def test_a_damaged_or_misplaced_entry_is_computed_again(cache, damage):
    expected = fx.hindsight(episodes=2).cost
    first, second = (cache / "hindsight").iterdir()
    whole = first.read_bytes()
    first.write_bytes(damage(whole, second.read_bytes()))
    np.testing.assert_array_equal(fx.hindsight(episodes=2).cost, expected)
    assert len(first.read_bytes()) == len(whole)


def test_a_cache_that_cannot_be_written_is_no_obstacle(cache):
    cache.write_text("a file, not a folder")
    assert fx.hindsight("rts").cost.mean() == pytest.approx(195430.81, rel=1e-6)


def test_entries_follow_content_not_names(cache):
    tasks = [fx.make_task(name="same", hub=fx.Hub(grid=fx.Grid(mw))) for mw in (100, 0)]
    wide, cut = (fx.hindsight(task, episodes=1).cost[0] for task in tasks)
    assert cut > wide + 1


@pytest.mark.slow
def test_two_processes_mend_one_damaged_kernel_at_once(cache):
    def run(_):
        return float(subprocess.check_output([sys.executable, "-c", PERIOD], text=True))

    assert run(0) == pytest.approx(9467.5)
    (entry,) = (cache / "kernels").iterdir()
    entry.write_bytes(entry.read_bytes()[:-100] + bytes(100))
    assert list(ThreadPoolExecutor(2).map(run, range(2))) == pytest.approx([9467.5] * 2)
    stamp = entry.stat().st_mtime_ns
    assert run(0) == pytest.approx(9467.5) and entry.stat().st_mtime_ns == stamp


def test_a_write_that_fails_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    write_atomic(tmp_path / "result", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError):
        write_atomic(tmp_path / "result", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
