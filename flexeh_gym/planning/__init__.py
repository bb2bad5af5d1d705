"""Optimisation models of a hub, on which the baselines are built, and any planner of your own."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
