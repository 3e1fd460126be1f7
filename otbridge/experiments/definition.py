"""What an experiment is: a model, arms and seeds, from a file or from flags."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from otbridge.engine.policy.loading import PolicySpec, split_outside_brackets
from otbridge.model.schema import Name, Names, Positive, Schema
from otbridge.model.trains import TrafficKind
from otbridge.simulator.engines import Simulator, parse_simulator
from otbridge.simulator.quirks import parse_quirks
from otbridge.support.errors import InputError, suggestion
from otbridge.transport.address import DISPATCHER

MAX_ARMS = 200
MAX_REPLICATIONS = 1_000_000
MAIN_METRIC = "weighted_delay_increment_min"
LAST_DELAY_SCENARIO = 200
_DEFAULT_REPLICATIONS = 100
_DEFAULT_MOST_WITH_UNTIL = 10_000
_PLUS_OF_EXPONENT = re.compile(r"(?<=\d[eE])\+(?=\d)")


class ArmTable(Schema):
    name: Name | None = None
    policy: str = "none"
    params: dict[str, Any] = Field(default_factory=dict)
    recordings: Names = ()


class OpenTrackTable(Schema):
    """A program to start for each run, or the address of one that is open."""

    program: Names = ()
    run_file: str | None = None
    address: str | None = None
    listen: str = DISPATCHER
    start_timeout_s: Positive = 120
    run_timeout_s: Positive = 3600
    attempts: Annotated[int, Field(ge=1)] = 3

    @model_validator(mode="after")
    def _has_program_or_address(self) -> Self:
        if bool(self.program) != bool(self.run_file) or bool(self.program) == bool(self.address):
            raise ValueError("give either program and run_file, or the address of an OpenTrack that is open")
        return self


class Grading(Schema):
    """Limits on the mean delay increment in seconds, optimal and critical. The defaults are SM124's for a peak."""

    limits_s: dict[TrafficKind, tuple[float, float]] = Field(default_factory=dict)
    peak: bool = True


def _arm_table(value: object) -> object:
    return {"policy": value} if isinstance(value, str) else value


class Experiment(Schema):
    format: Literal[1] = 1
    model: str | None = None
    route_mode: str | None = None
    quirks: Names = ()
    engine: Annotated[Simulator, BeforeValidator(parse_simulator)] = Simulator.BUNDLED
    arms: tuple[Annotated[ArmTable, BeforeValidator(_arm_table)], ...] = ()
    sweep: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)
    replications: Annotated[int, Field(ge=1, le=MAX_REPLICATIONS)] | None = None
    seed: Annotated[int, Field(ge=0)] = 1
    metric: str = MAIN_METRIC
    until: Positive | None = None
    tick_s: Positive = 5.0
    timeout_s: Positive | None = None
    opentrack: OpenTrackTable | None = None
    grading: Grading = Field(default_factory=Grading)

    @field_validator("sweep", mode="before")
    @classmethod
    def _flattened(cls, sweep: Any) -> Any:
        return dict(_dotted(sweep)) if isinstance(sweep, dict) else sweep

    @field_validator("quirks")
    @classmethod
    def _known_quirks(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(quirk.value for quirk in parse_quirks(names)))

    @property
    def most_replications(self) -> int:
        if self.replications is not None:
            return self.replications
        if self.until is None:
            return _DEFAULT_REPLICATIONS
        return LAST_DELAY_SCENARIO + 1 - self.seed if self.opentrack else _DEFAULT_MOST_WITH_UNTIL


def _dotted(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Flatten nested tables to dotted keys, since TOML reads `overtake.threshold_s = [...]` as a table in a table."""
    for key, value in tables.items():
        if isinstance(value, dict):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


class Arm(NamedTuple):
    """One of the alternatives that an experiment compares."""

    name: str
    policies: tuple[PolicySpec, ...] = ()
    family: str = ""
    """The name of the arm that a sweep made this one from."""
    swept: tuple[tuple[str, Any], ...] = ()
    """The keys of the sweep, with their values in this arm."""


def parse_arm(text: str, folder: Path = Path()) -> tuple[PolicySpec, ...]:
    """Read `none`, or policies joined by `+`."""
    parts = [part.strip() for part in split_outside_brackets(_PLUS_OF_EXPONENT.sub("", text), "+")]
    return tuple(PolicySpec.parse(part, folder) for part in parts if part.lower() != "none")


def arms_of(experiment: Experiment, folder: Path) -> list[Arm]:
    """The arms, with each sweep applied to those that have its policy. A lone arm is compared with `none`."""
    tables = list(experiment.arms)
    arms, used = list[Arm](), set[str]()
    for table in tables:
        specs = parse_arm(table.policy, folder)
        if table.params and len(specs) != 1:
            raise InputError(f"Arm '{table.name or table.policy}': `params` needs an arm of one policy.")
        arm = Arm(table.name or table.policy, tuple(spec.with_params(table.params) for spec in specs))
        arms += _swept(arm, experiment.sweep, used)
        if len(arms) > MAX_ARMS:
            raise InputError(f"The experiment has more than the limit of {MAX_ARMS} arms.")
    if unused := [key for key in experiment.sweep if key not in used]:
        key = unused[0]
        names = {spec.policy_class().name for arm in arms for spec in arm.policies}
        raise InputError(
            f"No arm has the policy of the sweep '{key}'. "
            f"Write POLICY.PARAMETER.{suggestion(key.partition('.')[0], names)}"
        )
    if not arms:
        raise InputError("There is nothing to compare. Give arms, as in: --arm none --arm overtake")
    if len(tables) == 1 and arms[0].policies:
        arms.insert(0, Arm("none"))
    return with_distinct_names(arms)


def _swept(arm: Arm, sweep: Mapping[str, Sequence[Any]], used: set[str]) -> Iterator[Arm]:
    """One arm for each combination of the sweep's values that concern this arm. Their keys are added to `used`."""
    names = [spec.policy_class().name for spec in arm.policies]
    keys = [key for key in sweep if key.partition(".")[0] in names or ("." not in key and len(names) == 1)]
    used.update(keys)
    combinations = product(*(sweep[key] for key in keys))
    for values in islice(combinations, MAX_ARMS + 1):  # one more than the limit, so that the caller refuses it
        swept = tuple(zip(keys, values, strict=True))
        specs = tuple(
            spec.with_params(_params_for(name, swept)) for spec, name in zip(arm.policies, names, strict=True)
        )
        label = ", ".join(f"{key.rpartition('.')[2]}={value}" for key, value in swept)
        yield Arm(f"{arm.name} [{label}]", specs, arm.name, swept) if swept else arm


def _params_for(policy: str, swept: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """The values whose keys are POLICY.PARAMETER with this policy, or a bare PARAMETER."""
    params = {}
    for key, value in swept:
        owner, _, parameter = key.rpartition(".")
        if owner in (policy, ""):
            params[parameter] = value
    return params


def with_distinct_names(arms: Sequence[Arm]) -> list[Arm]:
    """A name that repeats gets a number, as in `overtake (2)`."""
    counts, renamed = Counter[str](), []
    for arm in arms:
        counts[arm.name] += 1
        renamed.append(arm._replace(name=f"{arm.name} ({counts[arm.name]})") if counts[arm.name] > 1 else arm)
    return renamed
