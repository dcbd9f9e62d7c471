"""Drivers for instruments. None has met physical hardware yet. Every submodule is private."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
