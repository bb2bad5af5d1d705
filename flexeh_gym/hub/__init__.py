"""The hub's description: one kind of device a file, and the table of fields that follows.

Defaults are the case study of Feng, Wei and Chen (2024).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
