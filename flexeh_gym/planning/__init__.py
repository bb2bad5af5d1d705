"""Optimisation over time: the day-ahead envelope, hindsight, and the programs behind planners."""
