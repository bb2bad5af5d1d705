"""A board as files to read and publish: tables, one HTML report and one picture."""

from flexeh_gym.reports.rendering import render

__all__ = ["render"]
