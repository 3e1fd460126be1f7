"""An experiment's results in SQLite, each committed as it comes."""

import contextlib
import hashlib
import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, Self

from otbridge.engine.policy.loading import PolicySpec
from otbridge.experiments.definition import Arm
from otbridge.experiments.replication import Job, Result
from otbridge.simulator.engines import Simulator
from otbridge.support.errors import InputError, OtbridgeError
from otbridge.support.files import is_on_network_drive

FILE_NAME = "results.sqlite"
FORMAT_VERSION = 2
SOURCES = {Simulator.BUNDLED: "simulator", Simulator.SUMO: "sumo"}
"""How each simulator is named among the stored inputs."""
_SCHEMA = f"""
BEGIN;
CREATE TABLE inputs (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE results (
    arm INTEGER NOT NULL, seed INTEGER NOT NULL, status TEXT NOT NULL, note TEXT NOT NULL,
    metrics TEXT NOT NULL, by_category TEXT NOT NULL, by_service TEXT NOT NULL,
    seconds REAL NOT NULL, memory_mb REAL NOT NULL, recording TEXT, assumptions TEXT NOT NULL,
    PRIMARY KEY (arm, seed)
);
PRAGMA user_version = {FORMAT_VERSION};
"""
_NOT_ALWAYS_STORED = {"quirks": "[]", "files": "{}"}
_CANNOT_WRITE = {
    sqlite3.SQLITE_FULL: "Make room on the disk.",
    sqlite3.SQLITE_IOERR: "Is the disk full, or the drive gone?",
    sqlite3.SQLITE_BUSY: "Close the program that has it open.",
    sqlite3.SQLITE_READONLY: "Is it read-only?",
}
_INPUT_LABELS = {
    "model_hash": "the model",
    "arms": "the arms, or a policy's file",
    "first_seed": "the first seed",
    "tick_s": "the tick",
    "source": "the simulator, run file or recordings",
    "quirks": "the quirks",
    "version": "the version of otbridge",
}


def digest(data: str | bytes) -> str:
    return hashlib.sha256(data.encode() if isinstance(data, str) else data).hexdigest()


class Inputs(NamedTuple):
    """All that the results depend on."""

    model_json: str
    arms: Sequence[Arm]
    first_seed: int
    tick_s: float
    source: str = "simulator"
    version: str = metadata.version("otbridge")
    quirks: Sequence[str] = ()
    files: Mapping[str, str] = {}
    """The digest of each module, solver or data file that a policy uses."""

    @property
    def simulator(self) -> Simulator | None:
        """None for OpenTrack and for recordings."""
        return next((simulator for simulator, source in SOURCES.items() if source == self.source), None)

    def with_files(self) -> Self:
        """These inputs, with the present digests of the policies' files."""
        files: dict[str, str] = {}
        for arm in self.arms:
            for spec in arm.policies:
                files |= spec.other_files()
        return self._replace(files=files)

    def as_rows(self) -> dict[str, str]:
        arms = [arm._asdict() | {"policies": [asdict(spec) for spec in arm.policies]} for arm in self.arms]
        values: dict[str, Any] = self._asdict() | {"arms": arms, "model_hash": digest(self.model_json)}
        return {key: value if key == "model_json" else json.dumps(value, default=str) for key, value in values.items()}

    @classmethod
    def from_rows(cls, rows: dict[str, str]) -> Self:
        values: dict[str, Any] = {
            key: rows[key] if key == "model_json" else json.loads(rows[key]) for key in cls._fields
        }
        values["arms"] = [
            Arm(
                arm["name"],
                tuple(PolicySpec(**spec) for spec in arm["policies"]),
                arm["family"],
                tuple(map(tuple, arm["swept"])),
            )
            for arm in values["arms"]
        ]
        return cls(**values)

    def job(self, arm: int, seed: int, timeout_s: float | None = None) -> Job:
        policies, simulator = self.arms[arm].policies, self.simulator or Simulator.BUNDLED
        return Job(arm, seed, self.model_json, policies, self.tick_s, timeout_s, tuple(self.quirks), simulator)


def _comparable(key: str, text: str | None) -> Any:
    """A stored input without the paths of policy files, since only their content matters."""
    value = json.loads(text or "null")
    if key == "arms" and value:
        for arm in value:
            for spec in arm["policies"]:
                spec["file"] = None
    return value


def edited_files(then: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    return [f"'{name}', which a policy uses" for name in sorted({*then, *now}) if then.get(name) != now.get(name)]


class Store:
    """The results in one folder. With `inputs`, the store is created or checked against them; without, only read."""

    def __init__(self, folder: Path, inputs: Inputs | None = None) -> None:
        self.folder, path, self._uses_wal = folder, folder / FILE_NAME, False
        if inputs is None and not path.is_file():
            raise InputError(f"{folder}: holds no {FILE_NAME}.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=30)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"{folder}: cannot be written: {getattr(error, 'strerror', error)}.") from None
        try:
            self.inputs = self._open(path, inputs)
        except BaseException as error:
            self._db.close()
            with self._plain_errors():
                raise error

    @contextlib.contextmanager
    def _plain_errors(self) -> Iterator[None]:
        """Turn SQLite's errors, and those of damaged content, into messages for the user."""
        path = self.folder / FILE_NAME
        try:
            yield
        except OtbridgeError:
            raise
        except (sqlite3.Error, KeyError, TypeError, ValueError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in _CANNOT_WRITE:
                raise OtbridgeError(
                    f"{path}: cannot be written: {error}. {_CANNOT_WRITE[code]} "
                    "What is finished is stored, and the same command resumes."
                ) from None
            raise InputError(
                f"{path}: is not an experiment's results, or is damaged: {error}. Remove it, or choose another --out."
            ) from None

    def _open(self, path: Path, inputs: Inputs | None) -> Inputs:
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: format version {version} needs a newer otbridge.")
        if inputs is not None and version == 0:
            self._db.executescript(_SCHEMA)
            self._db.executemany("INSERT INTO inputs VALUES (?, ?)", inputs.as_rows().items())
            self._db.commit()
        stored = _NOT_ALWAYS_STORED | dict(self._db.execute("SELECT key, value FROM inputs"))
        given = stored if inputs is None else inputs.as_rows()
        changed = [
            what
            for key, what in _INPUT_LABELS.items()
            if _comparable(key, stored.get(key)) != _comparable(key, given[key])
        ]
        changed += edited_files(json.loads(stored["files"]), json.loads(given["files"]))
        if changed:
            raise InputError(
                f"{path} holds results for other inputs; changed: {'; '.join(changed)}. Choose another --out."
            )
        (integrity,) = self._db.execute("PRAGMA quick_check(1)").fetchone()
        if integrity != "ok":
            raise sqlite3.DatabaseError(" ".join(integrity.split()))
        if inputs is not None:
            # With WAL a commit survives the program's death without waiting for the disk. It needs shared memory,
            # which a network drive cannot give.
            self._uses_wal = not is_on_network_drive(path)
            self._db.execute(f"PRAGMA journal_mode = {'WAL' if self._uses_wal else 'DELETE'}")
            self._db.execute("PRAGMA synchronous = NORMAL")
        else:
            inputs = Inputs.from_rows(stored)
            if json.loads(stored["model_hash"]) != digest(inputs.model_json):
                raise sqlite3.DatabaseError("its model does not have its hash")
        return inputs

    def add(self, result: Result) -> None:
        values = [json.dumps(value) if isinstance(value, dict) else value for value in vars(result).values()]
        with self._plain_errors(), self._db:
            self._db.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)

    def finished(self) -> set[tuple[int, int]]:
        """The arms and seeds that have figures. The others are tried again."""
        with self._plain_errors():
            return set(self._db.execute("SELECT arm, seed FROM results WHERE status NOT IN ('failed', 'timed out')"))

    def replications(self) -> int:
        with self._plain_errors():
            (last,) = self._db.execute("SELECT max(seed) FROM results").fetchone()
            return 0 if last is None else int(last) + 1 - self.inputs.first_seed

    def results(self, count: int | None = None) -> Iterator[Result]:
        """The results of the first `count` seeds, sorted by arm and seed."""
        end = self.inputs.first_seed + (self.replications() if count is None else count)
        with self._plain_errors():
            for row in self._db.execute("SELECT * FROM results WHERE seed < ? ORDER BY arm, seed", [end]):
                assumptions = map(json.loads, row[10:])  # version 1 has none
                yield Result(*row[:4], *map(json.loads, row[4:7]), *row[7:10], *assumptions)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._uses_wal:  # so that the finished file can be copied to any drive, or read from a read-only one
            with contextlib.suppress(sqlite3.Error):
                self._db.execute("PRAGMA busy_timeout = 0")
                self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()
