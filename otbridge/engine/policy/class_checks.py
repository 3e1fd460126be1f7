"""Mistakes in a policy's class and in its metrics, which Python would pass over in silence."""

import inspect
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from otbridge.engine.policy.arguments import PolicyMistake
from otbridge.engine.policy.base import Policy
from otbridge.model.railway import Part
from otbridge.otd.message import Group
from otbridge.support.errors import InputError

HOOKS = ("prepare", "on_start", "on_event", "on_tick", "watches", "metrics", "model_needs")
_WORDS_FOR_START = ("start", "begin", "init", "reset", "setup")


def line_of(function: Callable[..., Any]) -> str:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return f"{code.co_filename}, line {code.co_firstlineno}" if code else type(function).__name__


def require_plain_needs(policy: Policy) -> None:
    for key, kind in (("needs_groups", Group), ("needs_model", Part)):
        given = getattr(policy, key)
        if isinstance(given, str) or not isinstance(given, Collection) or not all(each in list(kind) for each in given):
            raise InputError(
                f"`{key}` must be a tuple such as ({kind.__name__}.{next(iter(kind)).name},), not {given!r}."
            )


def require_plain_hooks(policy: Policy) -> None:
    """Calling an async function or a generator runs none of its lines."""
    for name in HOOKS:
        hook = getattr(policy, name)
        if inspect.iscoroutinefunction(hook) or inspect.isasyncgenfunction(hook):
            raise PolicyMistake(
                f"{line_of(hook)}: `{name}` is async, so it would never run. Write `def`, not `async def`."
            )
        if inspect.isgeneratorfunction(hook) and name != "model_needs":
            raise PolicyMistake(f"{line_of(hook)}: `{name}` has a `yield`, so it would never run.")


def misspelt_hooks(policy: Policy) -> Iterator[str]:
    """Methods that look like hooks, and that no other method calls. A hook that the policy has is not meant."""
    methods = {
        name: member
        for kind in reversed(type(policy).__mro__)
        if kind not in (Policy, object)
        for name, member in vars(kind).items()
        if inspect.isfunction(member)
    }
    called = {name for method in methods.values() for name in _names_in(method.__code__)}
    for name, method in methods.items():
        if name not in HOOKS and name not in called and not name.startswith("_"):
            meant = _hook_meant(name, method)
            if meant is not None and (meant not in methods or name.startswith("on_")):
                yield f"{line_of(method)}: otbridge never calls `{name}`. Did you mean `{meant}`?"


def _names_in(code: Any) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names_in(inner)


def _hook_meant(name: str, method: Callable[..., Any]) -> str | None:
    if nearest := get_close_matches(name.lower(), HOOKS, n=1, cutoff=0.8):
        return nearest[0]
    parameters = list(inspect.signature(method).parameters)[1:]
    if not name.startswith("on_") and parameters[-2:] != ["traffic", "control"]:
        return None
    if any(word in name.lower() for word in _WORDS_FOR_START):
        return "on_start"
    return "on_tick" if len(parameters) == 2 else "on_event"


def checked_metrics(policy: Policy, traffic: Any) -> dict[str, float | None]:
    """As plain numbers. One that is not finite counts as not known."""
    figures, line = policy.metrics(traffic), line_of(policy.metrics)
    if figures is None:
        return {}
    if not isinstance(figures, Mapping):
        raise PolicyMistake(f"{line}: `metrics` must return a dict of names and numbers, not {figures!r:.60}.")
    return {name: _number(name, value, line) for name, value in figures.items()}


def _number(name: object, value: Any, line: str) -> float | None:
    if getattr(value, "shape", None) == ():  # a numpy scalar
        value = value.item()
    if not isinstance(name, str) or not name or not (value is None or isinstance(value, Real)):
        raise PolicyMistake(f"{line}: `metrics` must return names and numbers, not {name!r:.40}: {value!r:.40}.")
    if isinstance(value, Integral):
        return int(value)
    return None if value is None or not math.isfinite(value) else float(value)
