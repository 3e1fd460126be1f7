"""Pure calculations that policies and commands share. `__init__.pyi` lists the public names.

A name is imported when it is first used, because the solver imports numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
