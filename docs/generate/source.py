"""Reads a class's members, with their types and docstrings, from its source."""

import ast
import inspect
import textwrap
from functools import cache
from typing import NamedTuple

UNITS = {
    **{"ms2": "m/s²", "kmh": "km/h", "kwh": "kWh", "percent": "%", "min": "min", "ms": "m/s", "kn": "kN", "kw": "kW"},
    **{"km": "km", "s": "s", "m": "m", "t": "t", "h": "h"},
}


class Member(NamedTuple):
    name: str
    form: str
    """A signature, or a type."""
    meaning: str


def one_line(text):
    return " ".join((text or "").split()).replace("|", "\\|")


def unit_of(name):
    """Names end in their unit."""
    return UNITS.get(name.rpartition("_")[2], "") if "_" in name or name == "km" else ""


def signature(node):
    arguments = ast.unparse(node.args).removeprefix("self").removeprefix("cls").removeprefix(", ")
    returned = "" if node.returns is None or ast.unparse(node.returns) == "None" else f" -> {ast.unparse(node.returns)}"
    return f"({arguments}){returned}".replace("-> '", "-> ").removesuffix("'" if returned else "")


def node_of(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def _attributes(statements):
    for statement, after in zip(statements, [*statements[1:], None], strict=True):
        is_text = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
        meaning = after.value.value if is_text and isinstance(after.value.value, str) else ""
        if isinstance(statement, ast.AnnAssign):
            yield Member(_name_of(statement.target), ast.unparse(statement.annotation), meaning)
        elif isinstance(statement, ast.Assign):
            targets = (each for target in statement.targets for each in getattr(target, "elts", [target]))
            yield from (Member(_name_of(target), "", meaning) for target in targets)


def _name_of(target):
    return getattr(target, "id", None) or getattr(target, "attr", "_")


def _on_self(statements):
    """Without the assignments to local names and to items."""
    return [each for each in statements if isinstance(each, ast.Expr) or ast.unparse(each).startswith("self.")]


def _function(node):
    is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
    return Member(node.name, ast.unparse(node.returns) if is_property else signature(node), ast.get_docstring(node))


def _as_type_checkers_see(statements):
    """With what stands under `if TYPE_CHECKING`, and without setters."""
    for statement in statements:
        if isinstance(statement, ast.If):
            yield from _as_type_checkers_see(statement.body)
        elif not any(ast.unparse(each).endswith(".setter") for each in getattr(statement, "decorator_list", ())):
            yield statement


@cache
def members_of(kind):
    """By name, those of its own base classes too."""
    found = {}
    for each in (base for base in reversed(kind.__mro__) if base.__module__.startswith("otbridge")):
        body = list(_as_type_checkers_see(node_of(each).body))
        functions = [node for node in body if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)]
        made = [member for node in functions if node.name == "__init__" for member in _attributes(_on_self(node.body))]
        for member in (*_attributes(body), *made, *map(_function, functions)):
            older = found.get(member.name, member)
            found[member.name] = Member(member.name, member.form or older.form, member.meaning or older.meaning)
    return found
