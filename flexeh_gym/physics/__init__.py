"""The compiled kernel: one period's physics, for any number of hubs at once.

The modules here dispatch the paper's devices and the heat pump in closed form, and `general`
dispatches any other hub. `records` explains plants, blocks and lanes.
"""
