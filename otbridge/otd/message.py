"""What all OTD messages share.

Rules:
- One model a message. Its class name is the wire name with a capital; its fields are the attributes in snake case.
- Fields are declared in the order that OpenTrack writes them, where that is known.
- Attributes that we do not know are kept when they come off the wire, and are written out again.
"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from otbridge.support.errors import suggestion

FROM_WIRE = {"from_wire": True}
"""The validation context for a received message, in which unknown attributes are allowed."""


class Group(StrEnum):
    """The boxes in OpenTrack's OTD settings that switch events on."""

    SERVER = "Server"
    SIMULATION = "Simulation"
    TRAIN = "Train"
    POSITION = "Train Position Report"
    TIMETABLE = "Timetable"
    ROUTE = "Route"
    SIGNAL = "Signal"
    INFRA_PART = "InfraPart"


def unit(name: str) -> Any:
    return Field(json_schema_extra={"unit": name})


CLOCK_UNIT = "s since midnight"
Time = Annotated[float, unit(CLOCK_UNIT)]
Seconds = Annotated[float, unit("s")]
Metres = Annotated[float, unit("m")]
Kmh = Annotated[float, unit("km/h")]
Acceleration = Annotated[float, unit("m/s²")]


def wire_name(field: str) -> str:
    first, *rest = field.split("_")
    return first + "".join("ID" if word == "id" else word.capitalize() for word in rest)


class Message(BaseModel):
    model_config = ConfigDict(
        alias_generator=wire_name,
        validate_by_name=True,
        extra="allow",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,  # most runs use few of the 72 messages, and start-up time matters
    )

    tag: ClassVar[str]
    """The element's name on the wire."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.tag = cls.__name__[0].lower() + cls.__name__[1:]

    @property
    def name(self) -> str:
        return self.tag

    def attributes(self) -> dict[str, Any]:
        """The attributes that are set, by wire name, unknown ones included."""
        return self.model_dump(by_alias=True, exclude_none=True)


class Event(Message):
    """A message from OpenTrack."""

    group: ClassVar[Group | None] = None

    if TYPE_CHECKING:

        @property
        def time(self) -> float:
            """When it happened. Only the Server group's events, and unknown events without that attribute, lack it."""


class Command(Message):
    """A message to OpenTrack."""

    repeatable: ClassVar[bool] = True
    """Whether sending it twice does no more than sending it once."""

    @model_validator(mode="after")
    def _refuse_mistyped_attributes(self, info: ValidationInfo) -> Self:
        # OpenTrack would ignore the attribute in silence.
        if self.__pydantic_extra__ and info.context is not FROM_WIRE:
            wrong = next(iter(self.__pydantic_extra__))
            raise ValueError(f"there is no attribute '{wrong}'.{attribute_hint(type(self), wrong)}")
        return self


def attribute_hint(command: type[Command], wrong: str) -> str:
    """A sentence that names the attribute which was probably meant, or else all attributes."""
    known = [wire_name(field) for field in command.model_fields]
    return suggestion(wrong, known) or f" It takes: {', '.join(known) or 'nothing'}."


class _Unknown(Message):
    element: str = Field(exclude=True)
    values: dict[str, str] = Field(exclude=True)

    @property
    def name(self) -> str:
        return self.element

    def attributes(self) -> dict[str, Any]:
        return dict(self.values)


class UnknownEvent(_Unknown, Event):
    """An event that is not in the catalogue: `name` and `attributes()` give what came."""

    @property
    def time(self) -> float:
        try:
            return float(self.values["time"])
        except (KeyError, ValueError):
            raise AttributeError("time") from None


class UnknownCommand(_Unknown, Command):
    """A command that is not in the catalogue."""

    repeatable = False
