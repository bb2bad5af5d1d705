"""Rendering a leaderboard: its tables, its HTML report and its chart."""

from flexeh_gym.reports.rendering import render

__all__ = ["render"]
