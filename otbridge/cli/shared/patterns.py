"""What a Unix shell does to arguments, for Windows, whose shells leave it to the program."""

import glob
import os
from collections.abc import Sequence

_FLAGS_WITH_LITERAL_VALUES = ("--recordings", "--arm", "--policy", "--sweep", "--train")


def expanded(arguments: Sequence[str]) -> list[str]:
    """The arguments with `~`, variables and file patterns expanded, except in values that otbridge parses itself."""
    expansions: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if before in _FLAGS_WITH_LITERAL_VALUES or argument.startswith("-"):
            expansions.append(os.path.expanduser(argument))  # noqa: PTH111
            continue
        path = os.path.expandvars(os.path.expanduser(argument))  # noqa: PTH111
        matches = [] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))  # noqa: PTH207
        expansions += matches or [path]
    return expansions
