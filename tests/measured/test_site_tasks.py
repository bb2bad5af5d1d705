"""The measured sites, against the values of an independent model."""

from dataclasses import replace

import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard.snapshots import encode_task, read_task
from flexeh_gym.tasks.sites.download import fetch
from flexeh_gym.tasks.sites.series import CAMBRIDGE_MEANS
from flexeh_gym.tasks.sites.tasks import files_of

# Test weeks, and the mean cost of one in hindsight and without stores.
REFERENCE = {
    "stanford": (13, 200_758.7, 213_686.5),
    "rye": (15, 320.7146, 966.6561),
    "sydney": (13, 3.162304, 12.29796),
    "cambridge-0": (13, 598.0175, 682.6878),
    "cambridge-33": (13, 4_132.581, 4_710.362),
    "fontana-1": (13, 25.39395, 43.05335),
    "fontana-6": (13, 27.37936, 42.25122),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCE)
def test_hindsight_with_and_without_stores_has_the_reference_cost(name, request):
    if not name.startswith("fontana"):
        request.getfixturevalue("outside_data")
    weeks, best, without = REFERENCE[name]
    task = fx.load_task(name)
    assert (task.count("test"), task.days, task.label, task.remarks) == (weeks, 7, name, ())
    assert fx.hindsight(task).cost.mean() == pytest.approx(best, rel=1e-5)
    assert fx.hindsight(fx.without_stores(task)).cost.mean() == pytest.approx(without, rel=1e-5)


def test_the_sites_are_listed_apart_from_the_built_in_tasks():
    assert len(set(fx.SITES)) == 37 and len(fx.BUILTIN_TASKS) == 6
    sizes = {name: len(sites) for name, sites in fx.SUITES.items()}
    assert sizes == {
        **{"sites": 37, "cambridge": 19, "cambridge-seen": 10, "cambridge-unseen": 9},
        **{"fontana": 15, "fontana-seen": 5, "fontana-unseen": 10},
    }


def test_the_constants_of_cambridge_are_the_means_of_its_files(outside_data):
    for number, (load_mw, gas) in CAMBRIDGE_MEANS.items():
        paths = fetch(files_of(f"cambridge-{number}")[:2], "a test")
        power_kw, meter = (pd.read_csv(path).iloc[:, 1].mean() for path in paths)
        assert load_mw == float(f"{power_kw / 1000:.2g}")
        assert gas == pytest.approx(meter, rel=1e-8)


def test_a_changed_site_does_not_pass_for_the_original():
    task = fx.load_task("fontana-1")
    assert fx.load_task("fontana-1", days=1).label == "fontana-1"
    larger = replace(task.hub, battery=replace(task.hub.battery, capacity_mwh=1))
    assert replace(task, hub=larger).label == "fontana-1 (changed)"


def test_a_task_file_with_a_sites_name_is_still_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rye").write_text("days = 2\n")
    (tmp_path / "fontana-1").mkdir()
    assert (fx.load_task("rye").base, fx.load_task("rye").days) == ("paper", 2)
    assert fx.load_task("fontana-1").days == 7


@pytest.mark.parametrize(
    ("name", "message"), [("stanfort", "Did you mean 'stanford'"), ("fontana", "is a suite")]
)
def test_a_wrong_name_gets_a_hint(name, message):
    with pytest.raises(fx.InputError, match=message):
        fx.load_task(name)


def test_the_base_without_stores_may_have_other_devices_and_a_board_keeps_them(tmp_path):
    (file := tmp_path / "task.toml").write_text("[without_stores.boiler]\nmax_mw = 90\n")
    task = fx.load_task(file)
    assert task.hub == fx.Hub() and task.fingerprint != fx.load_task("paper").fingerprint
    (copy := tmp_path / "copy.zip").write_bytes(encode_task(task, None))
    kept = read_task(copy)[0]
    assert kept.fingerprint == task.fingerprint
    base = fx.without_stores(kept).hub
    assert (base.boiler.max_mw, base.battery.capacity_mwh) == (90, 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"battery": {"capacity_mwh": 1}}, "remove battery"), ({"boiler": {"size": 1}}, "size")],
)
def test_a_wrong_base_without_stores_is_refused(changes, message):
    with pytest.raises(fx.InputError, match=message):
        fx.make_task(without_stores=changes)
