"""XML as other programs write it and people save it: any encoding, any namespace, any letter case."""

import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from lxml import etree

from otbridge.importers.numbers import parse_number
from otbridge.support.errors import InputError
from otbridge.support.files import decode_text, marked_encoding

Element = etree._Element
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_DECLARED_CODE_PAGE = re.compile(rb"""\s*<\?xml\s[^>]*encoding\s*=\s*["'](?!utf)([\w-]+)""", re.IGNORECASE)


def parse_xml(data: bytes, path: Path, code_page: str) -> Element:
    """Nothing is loaded from elsewhere, no entity is expanded, and libxml2 refuses nesting deeper than 256."""
    declared = _DECLARED_CODE_PAGE.match(data)
    if marked_encoding(data) or declared or not data.isascii() or not data.startswith(b"<"):
        try:
            text = data.decode("utf-8-sig" if not declared or _is_utf8(data) else declared[1].decode())
            text = decode_text(data, path, code_page) if "\0" in text[:4] else text
        except (UnicodeDecodeError, LookupError):
            text = decode_text(data, path, code_page)
        data = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text.lstrip("\ufeff")).encode()
    if b"<!ENTITY" in data:
        raise InputError(f"{path}: declares entities, which otbridge does not read.")
    parser = etree.XMLParser(
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    try:
        return etree.fromstring(data.rstrip(b"\x1a"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{path}: is not well-formed XML: {error.msg}.") from None


def _is_utf8(data: bytes) -> bool:
    """An editor that saves as UTF-8 leaves the declaration as it was. Other text is hardly ever valid UTF-8."""
    return data.decode("utf-8", "ignore").encode() == data


@lru_cache(maxsize=1024)
def plain(tag: object) -> str:
    """A name without its namespace, in lower case."""
    return tag.rpartition("}")[2].lower() if isinstance(tag, str) else ""


def children(parent: Element | None, *names: str) -> Iterator[Element]:
    return (child for child in (() if parent is None else parent) if plain(child.tag) in names)


def descendants(parent: Element, name: str) -> Iterator[Element]:
    return (each for each in parent.iterdescendants() if plain(each.tag) == name)


def value(element: Element | None, name: str) -> str | None:
    """The attribute of this name, or else the text of such a child."""
    if element is None:
        return None
    found = next((str(text) for key, text in element.items() if plain(key) == name), None)
    if found is None:
        found = next((child.text for child in children(element, name)), None)
    return (found or "").strip() or None


def problem(path: Path, element: Element, cause: object) -> InputError:
    return InputError(f"{path}, line {element.sourceline}: {str(cause).removesuffix('.')}.")


def required(path: Path, element: Element, name: str) -> str:
    found = value(element, name)
    if found is None:
        raise problem(path, element, f"this {plain(element.tag)} has no {name}")
    return found


def number(path: Path, element: Element | None, name: str) -> float | None:
    text = value(element, name)
    if element is None or text is None:
        return None
    try:
        return parse_number(text)
    except ValueError as error:
        raise problem(path, element, f"{name}: {error}") from None
