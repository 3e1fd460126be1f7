"""What an import has read, left out and assumed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

_MOST_EXAMPLES = 10


@dataclass
class Omission:
    count: int = 0
    examples: list[str] = field(default_factory=list)


@dataclass
class FileReport:
    """`source` is empty for what concerns all files together."""

    source: str = ""
    kind: str = ""
    read: Counter[str] = field(default_factory=Counter)
    left_out: dict[str, Omission] = field(default_factory=dict)

    def leave_out(self, what: str, example: object = None, count: int = 1) -> None:
        """`what` names the things in the plural, with the reason."""
        if count:
            omission = self.left_out.setdefault(what, Omission())
            omission.count += count
            if example is not None and len(omission.examples) < _MOST_EXAMPLES:
                omission.examples.append(str(example)[:200])

    def leave_out_kinds(self, what: str, counts: Counter[str]) -> None:
        """Here every kind is named, however many there are."""
        if counts:
            omission = self.left_out.setdefault(what, Omission())
            omission.count += counts.total()
            omission.examples += [kind[:40] + f" ({count})" * (count > 1) for kind, count in counts.most_common(100)]


def account_json(files: list[FileReport], assumed: tuple[str, ...]) -> dict[str, Any]:
    read = [{"file": each.source, "kind": each.kind, "counts": dict(+each.read)} for each in files if each.source]
    left_out = [
        {"file": each.source or None, "what": what, "count": omission.count, "examples": omission.examples}
        for each in files
        for what, omission in each.left_out.items()
    ]
    totals = {
        "read": sum(each.read.total() for each in files),
        "left_out": sum(omission.count for each in files for omission in each.left_out.values()),
        "assumed": len(assumed),
    }
    return {"read": read, "left_out": left_out, "assumed": list(assumed), "totals": totals}
