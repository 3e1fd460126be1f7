"""Middleware for the OpenTrack API (OTD). `__init__.pyi` lists the public names; docs/library.md describes them."""


def _attach() -> None:
    import lazy_loader

    loader = lazy_loader.attach_stub(__name__, __file__)
    globals().update(zip(("__getattr__", "__dir__", "__all__"), loader, strict=True))


def __getattr__(name: str) -> object:
    """Names are loaded on first use, and so is their loader. Until then, Ctrl-C would end in a traceback."""
    _attach()
    return globals()[name] if name == "__all__" else globals()["__getattr__"](name)


def __dir__() -> list[str]:
    _attach()
    return globals()["__dir__"]()
