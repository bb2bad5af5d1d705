"""Reading and writing a trained agent's `.npz` file."""

from pathlib import Path

from flexeh_agents.adp.policy import AdpAgent
from flexeh_agents.adp.value import ValueNetwork
from flexeh_agents.agent import Agent
from flexeh_agents.fit import Origin
from flexeh_agents.network import Network
from flexeh_gym import InputError
from flexeh_gym.files.formats import TRAINING_RUN, Record


def agent_of(
    network: Network | ValueNetwork, origin: Origin, record: Record, transfer: bool = False
) -> Agent:
    """Wrap an actor or a value network in the matching kind of `Agent`."""
    kind = AdpAgent if isinstance(network, ValueNetwork) else Agent
    return kind(network, origin, record, transfer)


def write_agent(
    path: Path, network: Network | ValueNetwork, origin: Origin, record: Record
) -> None:
    """Write an agent's file."""
    described = {**record, "network": network.form(), "origin": origin.record()}
    TRAINING_RUN.write_archive(path, described, network.arrays())


def read_agent(path: Path, transfer: bool = False) -> Agent:
    """Read an agent's file."""
    record, arrays = TRAINING_RUN.read_archive(path)
    try:
        form = record["network"]
        network = ValueNetwork.of(arrays) if "cost_to_go" in form else Network.of(arrays, **form)
        return agent_of(network, Origin(**record["origin"]), record, transfer)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} holds no usable agent: {type(error).__name__}: {error}") from None
