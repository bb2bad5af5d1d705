from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx

SAMPLES = Path(__file__).parent / "samples"


def load(folder, text):
    (folder / "task.toml").write_text(text)
    return fx.load_task(folder / "task.toml")


def test_the_sample_of_format_1_opens_whole():
    task = fx.load_task(SAMPLES / "task-format-1.toml")
    assert (task.name, task.base, task.days, task.step_minutes) == ("sample", "rts", 2, 30)
    assert task.shortage_price == 5000
    assert task.hub.battery == fx.Store(1600, 200, 150, 0.9, 0.9, 0.25)
    assert task.hub.chp.vertices == ((0, 100), (150, 90), (0, 250))
    assert (task.hub.boiler, task.hub.grid) == (fx.Boiler(max_mw=180), fx.Grid(120))
    assert task.envelope == fx.EnvelopeSettings(alpha=0.7, solver="ecos")
    day = task.episode("test", 0).actual
    assert task.labels("test", [0]) == ["2020-03-01"]
    assert set(day.price) == {31.5} and day.power_load[0] == 273 / 2
    assert task.fingerprint[:16] == "c354b1bb09a0db8b"


def test_an_empty_file_is_the_paper(tmp_path):
    assert load(tmp_path, "").fingerprint == fx.load_task("paper").fingerprint


@pytest.mark.parametrize("name", ["wind.csv", "wind.xlsx"])
def test_a_matrix_gives_the_test_days_and_the_base_gives_the_rest(tmp_path, name):
    wind = pd.DataFrame(np.random.default_rng(0).uniform(0, 300, (3, 96)))
    write = wind.to_csv if name.endswith("csv") else wind.to_excel
    write(tmp_path / name, header=False, index=False)
    task, paper = (
        load(tmp_path, f'[series.wind]\nfile = "{name}"\nscale = 2'),
        fx.load_task("paper"),
    )
    assert task.count("test") == 3
    np.testing.assert_allclose(task.episode("test", 2).actual.wind, 2 * wind.iloc[2])
    np.testing.assert_equal(vars(task.episode().forecasts[0]), vars(paper.episode().forecasts[0]))
    np.testing.assert_equal(*(vars(t.episode("train", 5).actual) for t in (task, paper)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("base = ", "Not valid TOML"),
        ('bse = "paper"', "Did you mean 'base'"),
        ('base = "papers"', "Did you mean 'paper'"),
        ("format = 2", "needs a newer"),
        ("hub = 3", "must be a table"),
        ("[hub.battery]\ncapacity_mw = 1", "Did you mean 'capacity_mwh'"),
        ("[hub.battery]\nefficiency = 1.2", r"\[hub.battery\].*efficiency"),
        ("[hub.thermal]\ncapacity_mwh = -1", r"\[hub.thermal\].*capacity_mwh"),
        ("[envelope]\nalpha = 0.95", "must not exceed beta"),
        ("step_minutes = 7", "must divide"),
        ("shortage_price = 20", "must exceed every grid price"),
        ('timezone = "Europe/Berln"', "Europe/Berln"),
        ('[series.wnd]\nfile = "x.csv"', "Did you mean 'wind'"),
        ('[series.wind]\nfile = "absent.csv"', "absent.csv"),
        ('[series.wind]\nfile = "x.csv"\ncolum = "a"', "Did you mean 'column'"),
        ('[series.wind]\ncolumn = "a"', "needs a `file`"),
        ("[splits]\ntest = [2024-01-01, 2024-01-07]", "no dates"),
    ],
)
def test_a_broken_task_file_names_itself_and_the_cause(tmp_path, text, cause):
    with pytest.raises(fx.InputError, match=cause) as caught:
        load(tmp_path, text)
    assert "task.toml" in str(caught.value)
