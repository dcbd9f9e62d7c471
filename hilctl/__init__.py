"""Hardware-in-the-loop iterative learning control.

The names in __init__.pyi are the public API, and docs/python.md lists their members. Every
submodule is private. Names load on first use, so that `hilctl stop` never waits for CasADi.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
