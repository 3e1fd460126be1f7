"""XML as other programs write it and people save it: any encoding, any namespace, any letter case."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from lxml import etree

from otbridge.importers.parsing.cells import parse_number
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
            if "\0" in text[:4]:  # UTF-16 without a byte order mark
                text = decode_text(data, path, code_page)
        except (UnicodeDecodeError, LookupError):
            text = decode_text(data, path, code_page)
        data = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text.lstrip("\ufeff")).encode()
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
        raise InputError(f"{path}: is not well-formed XML: {' '.join(str(error.msg).split())}.") from None


class Document:
    """An XML file. It finds elements by their local names, without walking the tree in Python."""

    def __init__(self, path: Path, root: Element) -> None:
        self.path, self.root = path, root
        self._counts = Counter([element.tag for element in root.iter(etree.Element)])
        self._tags: dict[str, list[str]] = {}
        for tag in self._counts:
            self._tags.setdefault(local_name(tag), []).append(tag)

    def all(self, name: str, within: Element | None = None) -> Iterator[Element]:
        tags = self._tags.get(name)
        return (self.root if within is None else within).iter(*tags) if tags else iter(())

    def first(self, name: str, within: Element) -> Element | None:
        return next(self.all(name, within), None)

    def unused_elements(self, used: Collection[str], skipped: Collection[str] = ()) -> Counter[str]:
        """Counts the kinds of element that hold data and are not used. Elements inside such an element are not
        listed.
        """
        counts = Counter[str]()
        firsts = {tag: next(self.root.iter(tag)) for tag in self._counts if local_name(tag) not in used}
        with_data = {tag for tag, first in firsts.items() if first.keys() or (first.text or "").strip()}
        for tag in sorted(with_data):
            ancestors = [parent.tag for parent in firsts[tag].iterancestors()]
            is_skipped = any(local_name(name) in skipped for name in (tag, *ancestors))
            if ancestors and not is_skipped and with_data.isdisjoint(ancestors[:-1]):
                counts[tag.rpartition("}")[2]] += self._counts[tag]
        return counts


def _is_utf8(data: bytes) -> bool:
    """Whether the bytes are UTF-8, whatever the declaration says.

    An editor that saves as UTF-8 does not change the declaration, and other text is hardly ever valid UTF-8.
    """
    return data.decode("utf-8", "ignore").encode() == data


@lru_cache(maxsize=1024)
def local_name(tag: object) -> str:
    """A name without its namespace, in lower case."""
    return tag.rpartition("}")[2].lower() if isinstance(tag, str) else ""


def children(parent: Element | None, *names: str) -> Iterator[Element]:
    return (child for child in (() if parent is None else parent) if local_name(child.tag) in names)


def grandchildren(root: Element, group: str, *names: str) -> Iterator[Element]:
    return (member for parent in children(root, group) for member in children(parent, *names))


def descendants(parent: Element, name: str) -> Iterator[Element]:
    return (each for each in parent.iterdescendants() if local_name(each.tag) == name)


def attributes(element: Element) -> dict[str, str]:
    """An element's attributes by their local names. For many lookups, this is faster than `value`."""
    return {local_name(key): text.strip() for key, text in element.items() if isinstance(text, str)}


def value(element: Element | None, name: str) -> str | None:
    """The attribute of this name, or else the text of such a child."""
    if element is None:
        return None
    for key, text in element.items():
        if local_name(key) == name:
            return str(text).strip() or None
    for child in element:
        if local_name(child.tag) == name:
            return (child.text or "").strip() or None
    return None


def problem(path: Path, element: Element, cause: object) -> InputError:
    return InputError(f"{path}, line {element.sourceline}: {str(cause).removesuffix('.')}.")


def required(path: Path, element: Element, name: str) -> str:
    text = value(element, name)
    if text is None:
        raise problem(path, element, f"this {local_name(element.tag)} has no {name}")
    return text


def number(path: Path, element: Element | None, name: str) -> float | None:
    text = value(element, name)
    if element is None or text is None:
        return None
    try:
        return parse_number(text)
    except ValueError as error:
        raise problem(path, element, f"{name}: {error}") from None


def required_number(path: Path, element: Element, name: str) -> float:
    required(path, element, name)
    return number(path, element, name) or 0.0


def sorted_by(path: Path, elements: Iterable[Element], name: str) -> list[Element]:
    """The elements in the order of a numeric attribute. A missing attribute counts as 0."""
    return sorted(elements, key=lambda element: number(path, element, name) or 0)
