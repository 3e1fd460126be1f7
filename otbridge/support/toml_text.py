"""Writes TOML for people to edit: a long list has one item on each line.

TOML libraries put each number of a nested list on a line of its own, which makes a model five times as long.
"""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from json.encoder import encode_basestring
from typing import Any

_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")
_WIDTH = 120


@lru_cache(maxsize=2**16)
def _string(text: str) -> str:
    return encode_basestring(text).replace("\x7f", "\\u007f")


@lru_cache(maxsize=2**12)
def _key(text: str) -> str:
    return text if _BARE_KEY.fullmatch(text) else _string(text)


def _inline(value: Any) -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, dict):
        pairs = ", ".join([f"{_key(k)} = {_string(v) if type(v) is str else _inline(v)}" for k, v in value.items()])
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{', '.join([_inline(item) for item in value])}]"
    raise TypeError(f"TOML has no form for {value!r}")


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        if not isinstance(value, list | tuple):
            yield f"{_key(key)} = {_inline(value)}"
            continue
        items = [_inline(item) for item in value]
        line = f"{_key(key)} = [{', '.join(items)}]"
        if len(line) > _WIDTH:
            line = f"{_key(key)} = [\n" + "".join([f"    {item},\n" for item in items]) + "]"
        yield line


def _holds_tables(values: Any) -> bool:
    return bool(values) and all(isinstance(value, dict) for value in values)


def _table(header: str, table: Mapping[str, Any], name: str) -> Iterator[str]:
    """A nested table that is too long for one line, such as a course's repeats, follows under a header of its own."""
    long = {key: value for key, value in table.items() if isinstance(value, dict) and len(_inline(value)) > _WIDTH}
    yield f"\n{header}"
    yield from _pairs({key: value for key, value in table.items() if key not in long} if long else table)
    for key, value in long.items():
        yield from _table(f"[{name}.{_key(key)}]", value, f"{name}.{_key(key)}")


def toml_text(document: Mapping[str, Any]) -> str:
    plain, tables = {}, list[str]()
    for key, value in document.items():
        if isinstance(value, dict):
            tables += _table(f"[{_key(key)}]", value, _key(key))
        elif isinstance(value, list | tuple) and _holds_tables(value):
            for item in value:
                tables += _table(f"[[{_key(key)}]]", item, _key(key))
        else:
            plain[key] = value
    return "\n".join([*_pairs(plain), *tables, ""])
