"""Problems and solutions as DISPLIB writes them, and what makes them well formed."""

import gzip
import io
import json
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError, with_config
from typing_extensions import TypedDict

from otbridge.support.errors import InputError, causes, suggestion
from otbridge.support.files import decode_text, read_bytes, write_bytes
from otbridge.support.process import collector_paused

MAX_BYTES = 256 * 2**20
MAX_TRAINS = 20_000
MAX_OPERATIONS = 1_000_000
MAX_TIME = 10**12
"""The limit on one value, and also on the sum of the latest lower bound, all durations and all release times."""

_STRICT = ConfigDict(strict=True, extra="forbid")
_Index = Annotated[int, Field(ge=0)]
_Amount = Annotated[int, Field(ge=0, le=MAX_TIME)]
_Document = TypeVar("_Document")


@with_config(_STRICT)
class ResourceUsage(TypedDict):
    resource: str
    release_time: NotRequired[_Amount]


@with_config(_STRICT)
class Operation(TypedDict):
    successors: list[_Index]
    min_duration: NotRequired[_Amount]
    start_lb: NotRequired[_Amount]
    start_ub: NotRequired[_Index]
    resources: NotRequired[list[ResourceUsage]]


@with_config(_STRICT)
class Component(TypedDict):
    """One term of the objective."""

    type: Literal["op_delay"]
    train: _Index
    operation: _Index
    threshold: NotRequired[_Amount]
    coeff: NotRequired[_Amount]
    increment: NotRequired[_Amount]


@with_config(_STRICT)
class Problem(TypedDict):
    """A DISPLIB problem, as a dict."""

    trains: Annotated[list[list[Operation]], Field(max_length=MAX_TRAINS)]
    """Each train is a list of operations, from its entry to its exit."""
    objective: list[Component]
    """What it costs if an operation starts late."""


@with_config(_STRICT)
class SolutionEvent(TypedDict):
    time: _Index
    train: _Index
    operation: _Index


@with_config(_STRICT)
class Solution(TypedDict):
    """A DISPLIB solution, as a dict."""

    objective_value: NotRequired[int]
    """The solution's cost."""
    events: list[SolutionEvent]
    """Each event starts an operation of a train. The order of the events matters."""


_PROBLEM, _SOLUTION = TypeAdapter(Problem), TypeAdapter(Solution)
_KEYS = [
    key
    for schema in (ResourceUsage, Operation, Component, Problem, SolutionEvent, Solution)
    for key in schema.__annotations__
]


def as_problem(document: Any, source: str = "The problem") -> Problem:
    with collector_paused():
        problem = _validated(_PROBLEM, document, source)
    count = sum(map(len, problem["trains"]))
    if count > MAX_OPERATIONS:
        raise InputError(f"{source}: has {count:,} operations; the limit is {MAX_OPERATIONS:,}.")
    for number, operations in enumerate(problem["trains"]):
        if fault := _fault_in_train(operations):
            raise InputError(f"{source}: train {number}{fault}.")
    for number, component in enumerate(problem["objective"]):
        train, operation = component["train"], component["operation"]
        if train >= len(problem["trains"]) or operation >= len(problem["trains"][train]):
            raise InputError(
                f"{source}: objective component {number}: there is no train {train}, operation {operation}."
            )
    return problem


def as_solution(document: Any, source: str = "The solution") -> Solution:
    """Checks that a dict has the form of a solution, or raises InputError."""
    return _validated(_SOLUTION, document, source)


def _validated(adapter: TypeAdapter[_Document], document: Any, source: str) -> _Document:
    try:
        return adapter.validate_python(document)
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        cause = causes(error)[0][1] + "."
        if first["type"] == "extra_forbidden":
            cause = f"is no key of DISPLIB.{suggestion(str(first['loc'][-1]), _KEYS)}"
        elif first["type"] == "too_long":
            cause = f"there are more than the limit of {MAX_TRAINS:,}."
        raise InputError(": ".join([source, *_place(first["loc"], document), cause])) from None


def _place(location: tuple[int | str, ...], document: Any) -> list[str]:
    """Where a fault is, in words. Numbers count from 0, as DISPLIB's do."""
    match location:
        case ("trains", int(train), int(operation), *rest):
            named = [f"train {train}, operation {operation}"]
        case ("trains", int(train), *rest):
            named = [f"train {train}"]
        case ("objective" | "events" as key, int(number), *rest):
            item = document[key][number]
            word = "event" if key == "events" else "objective component"
            has_both = isinstance(item, dict) and "train" in item and "operation" in item
            owner = f" (train {item['train']}, operation {item['operation']})"[:80] if has_both else ""
            named = [f"{word} {number}{owner}"]
        case _:
            named, rest = [], list(location)
    if rest:
        named.append(".".join(map(str, rest))[:80])
    return named


def _fault_in_train(operations: list[Operation]) -> str | None:
    if not operations:
        return " has no operations"
    last, reached = len(operations) - 1, {0}
    for number, operation in enumerate(operations):
        successors = operation["successors"]
        if number not in reached:
            return f", operation {number}: is nobody's successor, but only operation 0 may be an entry"
        if not successors and number < last:
            return f", operation {number}: has no successors, but only the last operation may be an exit"
        for successor in successors:
            if not number < successor <= last:
                cause = "does not exist" if successor > last else "must have a higher number"
                return f", operation {number}: its successor {successor} {cause}"
        reached.update(successors)
    return None


def read_problem(path: str | Path) -> Problem:
    """Reads a JSON file, which may be gzipped. The error for a malformed problem says where the fault is."""
    return as_problem(_read_json(Path(path)), str(path))


def read_solution(path: str | Path) -> Solution:
    """Reads a JSON file, which may be gzipped."""
    return as_solution(_read_json(Path(path)), str(path))


def _read_json(path: Path) -> Any:
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\x1f\x8b"):
        data = _unpacked(data, path)
    try:
        with collector_paused():
            return json.loads(decode_text(data, path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: is not JSON: {error.msg}.") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is nested too deeply, or has a number that is too long.") from None


def _unpacked(data: bytes, path: Path) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            unpacked = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: is a damaged or incomplete gzip file.") from None
    if len(unpacked) > MAX_BYTES:
        raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES // 2**20} MiB.")
    return unpacked


def write_json(path: Path, document: object) -> None:
    """The file is gzipped if its name ends in .gz."""
    data = json.dumps(document, separators=(",", ":")).encode() + b"\n"
    write_bytes(path, gzip.compress(data, mtime=0) if path.suffix.lower() == ".gz" else data)


def write_problem(path: str | Path, problem: Problem, key: dict[str, Any]) -> Path:
    """Writes the problem, and `key` to a .key.json file beside it, since DISPLIB has no place for that. Returns the
    path of the key's file.
    """
    path = Path(path)
    key_path = path.with_name(path.name.removesuffix(".gz").removesuffix(".json") + ".key.json")
    write_json(key_path, key)
    write_json(path, problem)
    return key_path
