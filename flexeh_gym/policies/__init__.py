"""Policies. `core` defines and drives them, and needs neither `external` nor `plant`.

`registry` finds a policy by its name, and `attachment` puts one into a user's own loop.
"""
