"""The import report: what an import has read, left out and assumed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

_MOST_EXAMPLES = 10


@dataclass
class Omission:
    """The things of one kind that were left out."""

    count: int = 0
    examples: list[str] = field(default_factory=list)


@dataclass
class FileReport:
    """One file's part of the import report. `source` is empty in the part that concerns all files together."""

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
        """Like `leave_out`, but the examples name every kind with its count."""
        if counts:
            omission = self.left_out.setdefault(what, Omission())
            omission.count += counts.total()
            for kind, count in counts.most_common(100):
                omission.examples.append(f"{kind[:40]} ({count})" if count > 1 else kind[:40])


def report_json(files: list[FileReport], assumed: tuple[str, ...]) -> dict[str, Any]:
    """The import report, as `--json` prints it under the key `report`."""
    read = [{"file": file.source, "kind": file.kind, "counts": dict(+file.read)} for file in files if file.source]
    left_out = [
        {"file": file.source or None, "what": what, "count": omission.count, "examples": omission.examples}
        for file in files
        for what, omission in file.left_out.items()
    ]
    totals = {
        "read": sum(file.read.total() for file in files),
        "left_out": sum(omission.count for file in files for omission in file.left_out.values()),
        "assumed": len(assumed),
    }
    return {"read": read, "left_out": left_out, "assumed": list(assumed), "totals": totals}
