"""The user's files that a policy's results depend on, besides its own.

They are found without running the policy: the modules that it imports, at any depth, and the files that its code or its
parameters name. Installed libraries do not count, and nor does a file that a line opens for writing.
"""

import ast
import hashlib
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

_MOST_FILES = 1000
_LONGEST_NAME = 260
_OURS = ("otbridge", "otbridge_policies", "otbridge_fixtures")
_FUNCTION_IN = re.compile(r"(?P<place>.+):\w+")  # as in mine.py:solve
_WRITING_MODE = re.compile(r"[wax][bt+]*")
_WRITING_CALL = re.compile(r"write|save|dump|to_|FileHandler")


class PolicyFiles:
    def __init__(self, own_package: str = "") -> None:
        """The modules of `own_package` count even if it is installed."""
        self._own_package = own_package
        self.paths: dict[str, Path] = {}
        """By the name under which each was found."""

    def digests(self) -> dict[str, str]:
        return {name: _digest(path) for name, path in sorted(self.paths.items())}

    def add_source(self, source: str | bytes, folder: Path, package: str = "") -> None:
        try:
            tree = ast.parse(source)
        except (SyntaxError, ValueError, RecursionError):
            return  # loading it will say so
        for module in _imports(tree, package):
            self.add_module(module, folder)
        for text in _texts_read(tree):
            if not self._add_file(text, Path(text)):
                self._add_file(text, folder / text)

    def add_parameters(self, value: Any) -> None:
        if isinstance(value, Mapping):
            self.add_parameters(list(value.values()))
        elif isinstance(value, list | tuple):
            for item in value:
                self.add_parameters(item)
        elif isinstance(value, str) and not self._add_file(value, Path(value)):
            function = _FUNCTION_IN.fullmatch(value)
            place = function["place"] if function else value
            if not self._add_file(place, Path(place)):
                self.add_module(place, Path())

    def add_module(self, name: str, folder: Path) -> None:
        """With the packages that it is in."""
        parts, search = name.split("."), [str(folder), *sys.path]
        if parts[0] in _OURS or parts[0] in sys.stdlib_module_names or not all(map(str.isidentifier, parts)):
            return
        for count in range(1, len(parts) + 1):
            module = ".".join(parts[:count])
            spec = PathFinder.find_spec(parts[count - 1], search) or (_loaded_spec(module) if count == 1 else None)
            if spec is None:
                return
            search = list(spec.submodule_search_locations or ())
            if spec.has_location and spec.origin:
                if parts[0] != self._own_package and _is_in_a_library(Path(spec.origin)):
                    return
                package = module if search else module.rpartition(".")[0]
                self._add_file(module, Path(spec.origin), folder, package)

    def _add_file(self, name: str, path: Path, folder: Path | None = None, package: str = "") -> bool:
        try:
            if len(name) > _LONGEST_NAME or not path.is_file():
                return False
            if name not in self.paths and len(self.paths) < _MOST_FILES:
                self.paths[name] = path.resolve()
                if path.suffix.lower() == ".py":
                    self.add_source(path.read_bytes(), folder or path.parent, package)
        except (OSError, ValueError):
            return False
        return True


def _loaded_spec(module: str) -> Any:
    """A package that is installed as editable is not on the path."""
    return getattr(sys.modules.get(module), "__spec__", None)


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""


@cache
def _library_folders() -> list[Path]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages()]
    return [Path(each).resolve() for each in (*folders, site.getusersitepackages())]


def _is_in_a_library(path: Path) -> bool:
    return any(path.resolve().is_relative_to(folder) for folder in _library_folders())


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """With each name of `from a import b`, since that may be a module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            above = package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            base = [*above, *filter(None, [node.module])]
            yield from (".".join(filter(str.isidentifier, [*base, alias.name])) for alias in node.names)
        elif isinstance(node, ast.Call) and _name_called(node) in ("import_module", "__import__"):
            yield from _texts_in(node)


def _name_called(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _texts_in(node: ast.AST) -> Iterator[str]:
    return (each.value for each in ast.walk(node) if isinstance(each, ast.Constant) and isinstance(each.value, str))


def _texts_read(tree: ast.AST) -> set[str]:
    written: set[str] = set()
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        texts = list(_texts_in(call))
        opens_to_write = _name_called(call) == "open" and any(map(_WRITING_MODE.fullmatch, texts))
        if opens_to_write or _WRITING_CALL.match(_name_called(call)):
            written.update(texts)
    return set(_texts_in(tree)) - written


_as_last_seen: dict[Path, str] = {}


def forget_edited_modules(files: PolicyFiles) -> bool:
    """Python imports a module once, so a notebook would go on with the old code. Says whether any was edited."""
    now = {path: _digest(path) for path in files.paths.values()}
    is_edited = any(_as_last_seen.get(path, digest) != digest for path, digest in now.items())
    _as_last_seen.update(now)
    if is_edited:
        for name in files.paths.keys() & sys.modules.keys():
            del sys.modules[name]
    return is_edited
