"""The description of a hub: one module for each kind of device, and the layout derived from them.

Defaults are the case study of Feng, Wei and Chen (2024).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
