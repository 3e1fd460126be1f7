"""What a Unix shell does to arguments, for Windows, whose shells leave it to the program."""

import glob
import os
from collections.abc import Sequence

_TAKE_THEIR_TEXT_AS_IT_IS = ("--recordings", "--arm", "--policy", "--sweep", "--train")


def expanded(arguments: Sequence[str]) -> list[str]:
    """With `~`, variables and patterns of file names filled in, except in values that we read ourselves."""
    found: list[str] = []
    for before, argument in zip(["", *arguments], arguments, strict=False):
        if before in _TAKE_THEIR_TEXT_AS_IT_IS or argument.startswith("-"):
            found.append(os.path.expanduser(argument))  # noqa: PTH111
            continue
        path = os.path.expandvars(os.path.expanduser(argument))  # noqa: PTH111
        found += [path] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True)) or [path]  # noqa: PTH207
    return found
