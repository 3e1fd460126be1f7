"""Numbers as people and spreadsheets write them."""

import math
import re

_LARGEST = 1e12
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ \u00a0\u202f'\u2019]\d{3})+(?:[.,]\d+)?")
_PLAIN = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_BOTH_MARKS = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+)")


def is_ambiguous(text: str) -> bool:
    return bool(_THOUSANDS_OR_DECIMALS.fullmatch(text))


def parse_number(text: str, decimal_mark: str | None = ".") -> float:
    """`1,234` and `1.234` are read only if their mark is the one that the file is known to use for decimals."""
    if len(text) < 12 and _PLAIN.fullmatch(text) and (decimal_mark == "." or "." not in text):
        return float(text)
    cleaned = text.strip().replace("\u2212", "-")
    if is_ambiguous(cleaned) and cleaned[-4] != decimal_mark:
        raise ValueError(
            f"the mark in {text!r} could stand for thousands or for decimals; save it without a thousands separator"
        )
    if _GROUPED.fullmatch(cleaned):
        cleaned = re.sub(r"[^\d.,+-]", "", cleaned)
    elif _BOTH_MARKS.fullmatch(cleaned):
        cleaned = cleaned.replace("," if cleaned.rfind(".") > cleaned.rfind(",") else ".", "")
    try:
        found = math.nan if "_" in cleaned else float(cleaned.replace(",", "."))
    except ValueError:
        found = math.nan
    if not math.isfinite(found):
        raise ValueError(f"{text[:40]!r} is not a number")
    if abs(found) > _LARGEST:
        raise ValueError(f"{text[:40]!r} is past the limit of {_LARGEST:g}")
    return found
