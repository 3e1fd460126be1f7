"""Middleware for the OpenTrack API (OTD). `__init__.pyi` lists the public names; docs/library.md describes them."""

import lazy_loader

# Loaded on first use, so that `otbridge --help` does not wait for them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
