"""A trained agent as a policy, and its file."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from flexeh_agents.archive import Record, read_archive, write_archive
from flexeh_agents.fit import Origin
from flexeh_agents.network import Network
from flexeh_gym import BatchPolicy, InputError, Site, TrainingDays
from flexeh_gym.envs.rules import Rules

__all__ = ["Agent"]


class Agent(BatchPolicy):
    """A trained actor, with the action mode, guard and scaling of its training.

    Get one from `load_agent` or `pretrained_seeds`.

    Attributes:
        training_seed: The seed that it was trained with.
        command: The command that trained it.
        record: Its algorithm, settings, versions, steps and validation scores.
    """

    def __init__(
        self, network: Network, origin: Origin, record: Record, transfer: bool = False
    ) -> None:
        settings = record["settings"]
        rules = Rules(
            settings["action_mode"],
            settings["guard"],
            observe_envelope=settings["observe_envelope"],
        )
        if network(np.zeros((1, len(origin.fields)))).shape != (1, rules.action_size):
            raise ValueError(f"its actions do not fit the mode {rules.action_mode!r}")
        self.name, self.command = str(record["algorithm"]), str(record["command"])
        self.training_seed = int(record["seed"])
        self.action_mode, self.guard = rules.action_mode, rules.guard
        self.observe_envelope = rules.observe_envelope
        self.record, self._transfer = record, transfer
        self._network, self._origin = network, origin

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Refuse a task that does not fit, and remark on one that differs."""
        origin, notes = self._origin, []
        origin.check(self.name, site, self._transfer)
        super().prepare(site, training)
        if training.fingerprint != origin.fingerprint:
            notes.append(f"Trained on {origin.name}, whose days or settings are not this task's.")
            if not self._network.scaling.gain[origin.fields.index("price")]:
                notes.append("It ignores the price, which never varied in its training.")
        if site.days != origin.days:
            notes.append(f"Trained on episodes of {origin.days} day(s), not {site.days}.")
        self.remarks = tuple(notes)

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """The deterministic action for each row."""
        if np.shape(obs)[-1:] != (len(self._origin.fields),):
            raise InputError(
                f"{self.name} observes {len(self._origin.fields)} fields "
                f"(observe_envelope={self.observe_envelope}), not shape {np.shape(obs)}."
            )
        return self._network(obs)


def write_agent(path: Path, network: Network, origin: Origin, record: Record) -> None:
    """Write an agent's file."""
    form = {"activation": network.activation, "squash": network.squash}
    write_archive(path, {**record, "network": form, "origin": asdict(origin)}, network.arrays())


def read_agent(path: Path, transfer: bool = False) -> Agent:
    """Read an agent's file."""
    record, arrays = read_archive(path)
    try:
        network = Network.of(arrays, **record["network"])
        return Agent(network, Origin(**record["origin"]), record, transfer)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} holds no usable agent: {type(error).__name__}: {error}") from None
