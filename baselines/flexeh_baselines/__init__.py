"""Policies that plan: the paper's quantile policies, MPC, RDDP, SDDP and simple rules."""

from flexeh_baselines.dp import Rddp, Sddp
from flexeh_baselines.mpc import ForecastMpc, OracleMpc, ScenarioMpc
from flexeh_baselines.quantile import PartialQuantile, Quantile
from flexeh_baselines.rules import Greedy, Idle, Random

__all__ = [
    "ForecastMpc",
    "Greedy",
    "Idle",
    "OracleMpc",
    "PartialQuantile",
    "Quantile",
    "Random",
    "Rddp",
    "ScenarioMpc",
    "Sddp",
]
