import json
import zipfile

import pytest

import flexeh_gym
from flexeh_gym.cli import main
from flexeh_gym.leaderboard import records


@pytest.fixture(scope="session")
def hourly():
    """A task whose days are four times cheaper to solve."""
    return flexeh_gym.make_task("paper", name="hourly", step_minutes=60)


@pytest.fixture
def task_file(tmp_path):
    path = tmp_path / "hourly.toml"
    path.write_text('base = "paper"\nstep_minutes = 60\n')
    return path


@pytest.fixture
def flexeh(capsys):
    """Run `flexeh leaderboard`, and give its status and all that it printed."""

    def call(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["leaderboard", *map(str, arguments)])
        return stop.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture
def edit():
    """Change a file's header in place. A careful forger also renews a result's checksum."""

    def apply(path, change, forge=False):
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        header = json.loads(members["header.json"])
        change(header)
        members["header.json"] = json.dumps(header)
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content)
        if forge:
            path.write_bytes(records.encode(*records.read_record(path)))

    return apply
