"""The lock on a folder."""

import errno

import pytest

from flexeh_gym import InputError
from flexeh_gym.files.locks import locked


def test_a_held_lock_is_refused_until_it_is_released(tmp_path):
    with locked(tmp_path, "first"), pytest.raises(InputError, match="second"):  # noqa: SIM117
        with locked(tmp_path, "second"):
            pass
    with locked(tmp_path, "third"):
        pass


def test_without_flock_a_job_that_never_releases_its_lock_blocks_nobody(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl", reason="Windows has no flock")

    def flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    with locked(tmp_path, "first"), locked(tmp_path, "second"):
        assert not any(file.stat().st_size for file in tmp_path.iterdir())
