"""The bundled policies, one module or package each. They use only otbridge's public API.

Version 0.1 had some of their classes in other modules. The code below lets users still import those old modules.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    f"{__name__}.closure_site": [".closure.site"],
    f"{__name__}.commitments": [".lookahead.commitments"],
    f"{__name__}.connection_table": [".connections.table"],
    f"{__name__}.passing": [".overtake.passing"],
    f"{__name__}.stretches": ["otbridge.engine.policy.stretch_parameters"],
    f"{__name__}.track_rules": [".always_wait", ".priority_list"],
}
"""For each old module, the modules that have its names."""


class _MovedModules(MetaPathFinder, Loader):
    """An import hook that builds an old module from the public names of its successors."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        for successor in _MOVED[module.__name__]:
            names = vars(import_module(successor, __name__))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})


sys.meta_path.append(_MovedModules())
