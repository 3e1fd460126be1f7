"""The base of all policies."""

from typing import TYPE_CHECKING, Any, ClassVar, Protocol, TypeVar

from otbridge.engine.policy.control import Control
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.railway import Model, Part
from otbridge.model.schema import Schema
from otbridge.otd.message import Event, Group


class Parameters(Schema):
    """A policy's settings: typed fields, each with a default and a `Field(description=...)`."""


OwnParams = TypeVar("OwnParams", bound=Parameters, covariant=True)


class _HasParams(Protocol[OwnParams]):
    """Through this, type checkers give `params` the type of the policy's own `Params`."""

    @property
    def Params(self) -> type[OwnParams]: ...


class Policy:
    """Override `on_tick`, `on_event` or both. One that raises is disabled for the rest of the run."""

    name: ClassVar[str] = "policy"
    """What decisions and messages call it. Default: the class's name."""
    needs_groups: ClassVar[tuple[Group, ...]] = ()
    """The message groups that it needs. If Train, Timetable or Route messages are missing, it is switched off."""
    needs_model: ClassVar[tuple[Part, ...]] = ()
    """The parts of a model that it needs. A model without them is refused with a message."""
    orders_trains: ClassVar[bool] = False
    """Whether it changes the order of trains. If so, the bridge finds out early whether a hold can do that."""
    not_from_models: ClassVar[frozenset[str]] = frozenset()
    """Parameters that run code or write files. Models are passed around, so they must not set these."""
    Params: ClassVar[type[Parameters]] = Parameters
    """The class of its parameters."""
    if TYPE_CHECKING:

        @property
        def params(self: _HasParams[OwnParams]) -> OwnParams:
            """The values of its parameters: an object of its own class `Params`."""

        @params.setter
        def params(self, values: Any) -> None: ...

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def __init__(self, **params: Any) -> None:
        self.params = self.Params.of(params, f"Policy {self.name}")

    def model_needs(self) -> tuple[Part, ...]:
        """`needs_model`, unless it depends on the parameters."""
        return self.needs_model

    def prepare(self, model: Model) -> None:
        """Once, before any run: work out what depends on the model alone, or raise InputError if it will not do."""

    def on_start(self, traffic: Traffic, control: Control) -> None:
        """A run begins. One policy object sees many runs, so this is the place to set up its state."""

    def on_event(self, event: Event, traffic: Traffic, control: Control) -> None:
        """An event has come, and the picture shows it already."""

    def on_tick(self, traffic: Traffic, control: Control) -> None:
        """Time has advanced by a tick. In lockstep, the simulation waits."""

    def watches(self, train: Train) -> bool:
        """Whether it needs this train's position reports. Asked when the train appears, and at each station."""
        return Group.POSITION in self.needs_groups

    def metrics(self, traffic: Traffic) -> dict[str, float | None]:
        """Figures of the policy's own, added to the run's metrics at its end."""
        return {}
