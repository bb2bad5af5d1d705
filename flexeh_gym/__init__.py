"""FlexEH-Gym: online dispatch of an energy hub, ranked by regret.

Importing this package registers `EnergyHub-v0`. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from flexeh_gym.releases import modules as _old_modules  # noqa: F401

if TYPE_CHECKING:
    from flexeh_gym.envs.observation import ObservationLayout
    from flexeh_gym.envs.single import EnergyHubEnv
    from flexeh_gym.envs.state import EnvState
    from flexeh_gym.envs.vector import EnergyHubVectorEnv
    from flexeh_gym.errors import (
        FlexEHError,
        InputError,
        PolicyError,
        SolverError,
        UnsupportedTaskError,
    )
    from flexeh_gym.evaluation.episodes import replay
    from flexeh_gym.evaluation.floor.bound import Floor, floor
    from flexeh_gym.evaluation.hindsight import Hindsight, hindsight, hindsight_log
    from flexeh_gym.evaluation.result import Result
    from flexeh_gym.evaluation.runner import evaluate
    from flexeh_gym.evaluation.saving import without_stores
    from flexeh_gym.evaluation.suites.running import SuiteResult, evaluate_suite
    from flexeh_gym.hub import (
        Boiler,
        Chp,
        ChpState,
        Commitment,
        Connection,
        Converter,
        DemandCharge,
        Grid,
        HeatPump,
        Hub,
        HubState,
        Store,
    )
    from flexeh_gym.physics.period import dispatch_period
    from flexeh_gym.planning.envelope import Envelope, schedule
    from flexeh_gym.planning.model import HubModel
    from flexeh_gym.policies.attachment import Attached, attach
    from flexeh_gym.policies.core.base import BatchPolicy, Policy
    from flexeh_gym.policies.core.information import DayAhead, Site, TrainingDays
    from flexeh_gym.policies.core.peaks import PeakOutlook
    from flexeh_gym.policies.core.preparation import AssumptionWarning
    from flexeh_gym.policies.plant.controller import Controller
    from flexeh_gym.policies.registry import load_policy, policy_names
    from flexeh_gym.simulation.bill import Bill
    from flexeh_gym.simulation.result import Simulation
    from flexeh_gym.simulation.run import simulate
    from flexeh_gym.tasks.building.make import make_task
    from flexeh_gym.tasks.builtin.days import BUILTIN_TASKS, base_hub
    from flexeh_gym.tasks.load import load_task
    from flexeh_gym.tasks.series import Conditions, Forecast
    from flexeh_gym.tasks.settings import EnvelopeSettings
    from flexeh_gym.tasks.sites.catalogue import SITES, SUITES
    from flexeh_gym.tasks.task import Episode, Task

__all__ = [
    "BUILTIN_TASKS",
    "SITES",
    "SUITES",
    "AssumptionWarning",
    "Attached",
    "BatchPolicy",
    "Bill",
    "Boiler",
    "Chp",
    "ChpState",
    "Commitment",
    "Conditions",
    "Connection",
    "Controller",
    "Converter",
    "DayAhead",
    "DemandCharge",
    "EnergyHubEnv",
    "EnergyHubVectorEnv",
    "EnvState",
    "Envelope",
    "EnvelopeSettings",
    "Episode",
    "FlexEHError",
    "Floor",
    "Forecast",
    "Grid",
    "HeatPump",
    "Hindsight",
    "Hub",
    "HubModel",
    "HubState",
    "InputError",
    "ObservationLayout",
    "PeakOutlook",
    "Policy",
    "PolicyError",
    "Result",
    "Simulation",
    "Site",
    "SolverError",
    "Store",
    "SuiteResult",
    "Task",
    "TrainingDays",
    "UnsupportedTaskError",
    "attach",
    "base_hub",
    "dispatch_period",
    "evaluate",
    "evaluate_suite",
    "floor",
    "hindsight",
    "hindsight_log",
    "load_policy",
    "load_task",
    "make_task",
    "policy_names",
    "replay",
    "schedule",
    "simulate",
    "without_stores",
]

_MODULES = {
    "envs.observation": ("ObservationLayout",),
    "envs.single": ("EnergyHubEnv",),
    "envs.state": ("EnvState",),
    "envs.vector": ("EnergyHubVectorEnv",),
    "errors": ("FlexEHError", "InputError", "PolicyError", "SolverError", "UnsupportedTaskError"),
    "evaluation.episodes": ("replay",),
    "evaluation.floor.bound": ("Floor", "floor"),
    "evaluation.saving": ("without_stores",),
    "evaluation.hindsight": ("Hindsight", "hindsight", "hindsight_log"),
    "evaluation.result": ("Result",),
    "evaluation.runner": ("evaluate",),
    "evaluation.suites.running": ("SuiteResult", "evaluate_suite"),
    "hub": (
        *("Boiler", "Chp", "ChpState", "Commitment", "Connection", "Converter", "DemandCharge"),
        *("Grid", "HeatPump", "Hub", "HubState", "Store"),
    ),
    "physics.period": ("dispatch_period",),
    "planning.envelope": ("Envelope", "schedule"),
    "planning.model": ("HubModel",),
    "policies.attachment": ("Attached", "attach"),
    "policies.core.preparation": ("AssumptionWarning",),
    "policies.core.peaks": ("PeakOutlook",),
    "policies.core.base": ("BatchPolicy", "Policy"),
    "policies.plant.controller": ("Controller",),
    "policies.core.information": ("DayAhead", "Site", "TrainingDays"),
    "policies.registry": ("load_policy", "policy_names"),
    "simulation.bill": ("Bill",),
    "simulation.result": ("Simulation",),
    "simulation.run": ("simulate",),
    "tasks.builtin.days": ("BUILTIN_TASKS", "base_hub"),
    "tasks.load": ("load_task",),
    "tasks.building.make": ("make_task",),
    "tasks.series": ("Conditions", "Forecast"),
    "tasks.settings": ("EnvelopeSettings",),
    "tasks.sites.catalogue": ("SITES", "SUITES"),
    "tasks.task": ("Episode", "Task"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("flexeh-gym")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


gymnasium.register(
    "EnergyHub-v0",
    entry_point="flexeh_gym.envs.single:EnergyHubEnv",
    vector_entry_point="flexeh_gym.envs.vector:EnergyHubVectorEnv",
)
