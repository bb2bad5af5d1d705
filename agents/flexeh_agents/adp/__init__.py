"""Approximate dynamic programming: a learned cost to go, and the exact dispatch of each period."""
