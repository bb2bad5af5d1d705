"""Policies that plan: the paper's quantile policies, MPC, RDDP, SDDP and simple rules."""

from flexeh_baselines.dp import Dp
from flexeh_baselines.mpc import ForecastMpc, OracleMpc, ScenarioMpc
from flexeh_baselines.quantile import PartialQuantile, Quantile
from flexeh_baselines.rddp import Rddp
from flexeh_baselines.rules import Greedy, Idle, Random
from flexeh_baselines.sddp import Sddp

__all__ = [
    "Dp",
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
