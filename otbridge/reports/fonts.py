"""Fonts for names whose letters matplotlib's own font lacks, such as Chinese names."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib.font_manager import fontManager

from otbridge.support.log import log

_FALLBACKS = (
    "Microsoft YaHei",
    "Malgun Gothic",
    "Yu Gothic",
    "SimHei",
    "PingFang SC",
    "Hiragino Sans GB",
    "Arial Unicode MS",
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "WenQuanYi Zen Hei",
    "WenQuanYi Micro Hei",
    "Droid Sans Fallback",
)


def font_families() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


@cache
def _hint() -> None:
    import matplotlib

    log.warning(
        "No installed font has the letters of some names, so pictures show boxes in their place. Install a font "
        f"such as Noto Sans CJK, and delete the list of fonts in {matplotlib.get_cachedir()}."
    )


@contextmanager
def one_hint_for_missing_letters() -> Iterator[None]:
    """Give one hint in place of matplotlib's warnings, which come for each letter every time that it is drawn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if "Glyph" in str(warning.message) or "natively" in str(warning.message):
            _hint()
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
