import os
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

import flexeh_gym
from flexeh_gym import FlexEHError, InputError, PolicyError
from flexeh_gym.evaluation import workers
from flexeh_gym.evaluation.workers import run_jobs
from flexeh_gym.leaderboard import Board, run


@pytest.mark.slow
def test_processes_keep_the_order_and_a_death_is_named():
    answers = list(run_jobs(lambda job: (job, os.getpid()), range(6), workers=2))
    assert [job for job, _ in answers] == list(range(6))
    assert os.getpid() not in {pid for _, pid in answers}
    with pytest.raises(FlexEHError, match="died"):
        list(run_jobs(os._exit, [1, 1], workers=2))


def test_work_that_cannot_be_copied_stays_here_unless_processes_were_asked_for(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_WORKERS", -1)
    lock = threading.Lock()
    assert list(run_jobs(lambda job: lock and job, range(5), workers=None)) == list(range(5))
    with pytest.raises(InputError, match="one worker"):
        list(run_jobs(lambda job: lock and job, range(5), workers=2))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler on loopback, and two worker processes that nothing restarts."""
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **settings) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "2", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        folder = tmp_path_factory.mktemp("workers")
        processes = [
            subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            local.wait_for_workers(2, timeout=120)
            yield local.scheduler_address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_though_a_worker_is_killed(cluster, hourly, tmp_path):
    address, processes = cluster
    here, mark = os.getpid(), str(tmp_path / "killed")

    class Wanderer(flexeh_gym.Policy):
        """Its state would be spoilt if two threads shared it."""

        observe_envelope, days = False, 0

        def start_day(self, day):
            self.rng, self.days = day.rng, self.days + 1
            if os.getpid() != here and self.days == 3:
                try:
                    os.mkdir(mark)  # noqa: PTH102
                except FileExistsError:
                    return
                os.kill(os.getpid(), 9)

        def act(self, obs):
            return self.rng.uniform(-1, 1, 2)

    local = flexeh_gym.evaluate(Wanderer(), hourly, episodes=40, seed=3)
    (outcome,) = run(tmp_path / "b", Wanderer(), hourly, episodes=40, seed=3, scheduler=address)
    assert outcome.status == "ran", outcome.reason
    assert sum(process.poll() is not None for process in processes) == 1
    np.testing.assert_array_equal(outcome.result.actions, local.actions)
    np.testing.assert_array_equal(outcome.result.cost, local.cost)
    assert not Board(tmp_path / "b").standings().rejected


def test_a_policys_failure_comes_back_from_a_cluster(cluster, hourly):
    with pytest.raises(PolicyError, match=r"episode 0 \(day 0\), period 0"):
        flexeh_gym.evaluate(
            lambda obs: np.full(2, np.nan), hourly, episodes=1, scheduler=cluster[0]
        )


def test_an_own_module_travels_but_a_library_that_workers_lack_is_named(
    cluster, hourly, tmp_path, monkeypatch
):
    for folder, name in ("own", "only_here"), ("site-packages", "installed_here"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / f"{name}.py").write_text("def act(obs):\n    return [0.5, 0.5]\n")
        monkeypatch.syspath_prepend(tmp_path / folder)
    result = flexeh_gym.evaluate("only_here:act", hourly, episodes=1, scheduler=cluster[0])
    assert (result.actions == 0.5).all()
    with pytest.raises(InputError, match="No module named 'installed_here'"):
        flexeh_gym.evaluate("installed_here:act", hourly, episodes=1, scheduler=cluster[0])


@pytest.mark.slow
def test_a_missing_scheduler_stops_a_run_before_it_starts(tmp_path, monkeypatch):
    pytest.importorskip("distributed", reason="needs the cluster extra")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        # Bound but not listening: the port is this test's own, and refuses.
        held.bind(("127.0.0.1", 0))
        for address in f"tcp://127.0.0.1:{held.getsockname()[1]}", "":
            with pytest.raises(InputError, match="scheduler"):
                run(tmp_path / "board", "idle", episodes=1, scheduler=address)
    assert not (tmp_path / "board").exists()
