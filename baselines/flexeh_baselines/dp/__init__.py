"""Stochastic dynamic programming on a grid."""

from flexeh_baselines.dp.policy import Dp

__all__ = ["Dp"]
