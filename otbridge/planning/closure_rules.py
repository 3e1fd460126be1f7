"""The settings of Křížan's (2024) method for a one-track closure. The defaults are his, for Huštěnovice - Napajedla.

Durations are minutes. Each pair holds the values for direction 1 and direction 2.
"""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from otbridge.model.schema import NotNegative, Schema
from otbridge.support.errors import suggestion

Preset = Literal["line", "generic", "flat"]
Thresholds = dict[str, tuple[NotNegative, NotNegative]]
MAX_WINDOW = 14

# A class's rank is the number of classes before it. The names with 140 are the same categories at up to 140 km/h.
_CLASSES = "PMD Z Sluz Lv Vlec Mn Sv Pn PnInt NexDom Os Sp PnFast R140 Ex140 Nex R Ex Special"
_RANKS = {name: float(rank) for rank, name in enumerate(_CLASSES.split())}
_SAME_AS = dict.fromkeys(("EC", "IC", "SC", "EN", "RJ", "LE"), "Ex")
PASSENGER = ("Ex", "R", "Sp", "Os", "Ex140", "R140")

_MASS_UP_TO_T = (400, 600, 800, 1200, 1600, 1800, 2000, 2200)
_RESTART_MIN = {"383": (0.5, 1, 1, 1.5, 2, 2.5, 2.5, 2.5, 3), "363": (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5)}
_CONNECTION_CAP_MIN = {"Ex": 5, "Ex140": 5}


def _thresholds(ex: Any, r: Any, sp: Any, os: Any, nex: Any) -> Thresholds:
    """Each argument is one class's threshold: a number, or a pair for the two directions."""
    pairs = {
        name: value if isinstance(value, tuple) else (value, value)
        for name, value in zip(("Ex", "R", "Sp", "Os", "Nex"), (ex, r, sp, os, nex), strict=True)
    }
    return pairs | {"Ex140": pairs["Ex"], "R140": pairs["R"]}


_PRESETS: dict[str, Thresholds] = {
    "line": _thresholds(5, (3, 10), (3, 10), (3, 5), (25, 30)),
    "generic": _thresholds(5, 10, 10, 10, 30),
    "flat": _thresholds(60, 60, 60, 60, 60),
}
_OUTSIDE_THE_CLOSURE = {"approach": _thresholds(4, 4, 4, 6, 4), "exit": _thresholds(4, 4, 4, (6.5, 8.5), 4)}


class Stage(Schema):
    arrive_min: tuple[NotNegative, NotNegative]
    follow_min: tuple[NotNegative, NotNegative] = (2, 2)
    cross_min: NotNegative = 1.5
    thresholds_min: Thresholds

    @model_validator(mode="after")
    def _arrivals_keep_their_order(self) -> Self:
        if any(arrive < follow for arrive, follow in zip(self.arrive_min, self.follow_min, strict=True)):
            raise ValueError("arrive_min must not be below follow_min")
        return self


class ClosureRules(Schema):
    """A stage's table need only give what differs from the preset."""

    preset: Preset = "line"
    approach: Stage
    closure: Stage
    exit: Stage
    ranks: dict[str, NotNegative] = _RANKS
    same_as: dict[str, str] = _SAME_AS
    own_delay_only: tuple[str, ...] = ("Nex",)
    multipliers: tuple[Annotated[float, Field(ge=1)], Annotated[float, Field(ge=1)]] = (10, 20)
    absolute_block: bool = False
    block_follow_min: NotNegative = 0.5
    window: Annotated[int, Field(ge=1, le=MAX_WINDOW)] = 10
    tracks: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]] | None = None

    @model_validator(mode="before")
    @classmethod
    def _start_from_the_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        given = {key.lower(): value for key, value in given.items()}
        preset = given["preset"] = str(given.get("preset", "line")).strip().lower()
        for name in ("approach", "closure", "exit"):
            stage = given.get(name, {})
            if isinstance(stage, dict) and isinstance(stage.get("thresholds_min", {}), dict):
                follows_preset = name == "closure" or preset == "flat"
                usual = _PRESETS.get(preset, {}) if follows_preset else _OUTSIDE_THE_CLOSURE[name]
                thresholds = usual | stage.get("thresholds_min", {})
                arrive = (3, 3) if name == "closure" else (2.5, 3)
                given[name] = {"arrive_min": arrive} | stage | {"thresholds_min": thresholds}
        for key, usual_names in (("ranks", _RANKS), ("same_as", _SAME_AS)):
            if isinstance(given.get(key), dict):
                given[key] = usual_names | given[key]
        return given

    @model_validator(mode="after")
    def _cost_rises_with_delay(self) -> Self:
        if self.multipliers[1] < self.multipliers[0]:
            raise ValueError("the second of the multipliers must not be below the first")
        return self

    def class_of(self, name: str) -> str:
        """The class that a name stands for, in any case of letters. Raises ValueError if that class has no rank."""
        known = {ranked.casefold(): ranked for ranked in self.ranks}
        known |= {other.casefold(): ranked for other, ranked in self.same_as.items() if other not in self.ranks}
        if known.get(name.casefold()) not in self.ranks:
            raise ValueError(
                f"'{name}' is not a known class.{suggestion(name, self.ranks)} Give it a rank in the settings."
            )
        return known[name.casefold()]

    def weight(self, train_class: str) -> float:
        """The class's rank f in percent of all ranks together: 100 f / 171 for the thesis's 19 classes."""
        return 100 * self.ranks[train_class] / (sum(self.ranks.values()) or 1)


def freight_restart_min(mass_t: float, locomotive: str = "383") -> float:
    """What a freight train loses by starting from a stop, with a locomotive of class 383 or 363."""
    if locomotive not in _RESTART_MIN:
        raise ValueError(f"there is a table only for the classes {' and '.join(_RESTART_MIN)}, not for '{locomotive}'")
    return _RESTART_MIN[locomotive][bisect_left(_MASS_UP_TO_T, mass_t)]


def threshold_from_headway(headway_min: float, follow_min: float) -> float:
    """The threshold of a stopping train outside the closure, from the headway of a fast freight train ahead of it."""
    return headway_min - 0.5 + follow_min


def connection_slack_min(planned_min: float, wait_min: float, required_min: float) -> float:
    """The delay that a connection tolerates: its waiting time, and the planned transfer time that is not required."""
    return wait_min + max(0, planned_min - required_min)


def threshold_from_connections(train_class: str, slacks_min: Iterable[float]) -> float:
    return min([*slacks_min, _CONNECTION_CAP_MIN.get(train_class, 10)])
