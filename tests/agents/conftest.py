import pytest


@pytest.fixture(scope="session")
def rl():
    """Skip a test that trains or needs SB3, without the `rl` extra."""
    for module in "torch", "stable_baselines3", "tensorboard":
        pytest.importorskip(module, reason="needs the rl extra")


@pytest.fixture(scope="session")
def tiny(rl):
    """Settings for a run of four short stages."""
    shared = {"n_envs": 4, "steps": 4 * 384, "net_arch": [16], "baselines": [], "batch_size": 192}
    # The buffer wraps in the middle of a stage.
    replay = {"learning_starts": 300, "buffer_size": 500}
    apg = {key: value for key, value in shared.items() if key != "batch_size"}
    own = {"apg": apg, "adp": shared | {"net_arch": [16, 16], "gradient_steps": 4}}
    return {"ppo": shared, "sac": shared | replay, "td3": shared | replay, **own}


@pytest.fixture(scope="session")
def tiny_runs(tiny, tmp_path_factory):
    """One finished run of each algorithm, which tests must leave as it is."""
    from flexeh_agents import train

    folder = tmp_path_factory.mktemp("runs")
    return {name: train(name, out=folder / name, **settings) for name, settings in tiny.items()}


@pytest.fixture
def flexeh(capsys):
    """Run the command line here, and return its status, output and errors."""
    from flexeh_gym.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def weights():
    """A function from a checkpoint's path to the bytes of its numbers."""
    import numpy as np

    def read(path):
        with np.load(path, allow_pickle=False) as stored:
            return {name: stored[name].tobytes() for name in stored if name != "record"}

    return read
