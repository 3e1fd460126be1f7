"""Pure calculations that policies and commands share. The stub beside this lists the public names.

They load when they are first used, since the solver brings numba with it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
