"""Policies that plan: the paper's quantile policies, MPC, RDDP, SDDP and simple rules."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
