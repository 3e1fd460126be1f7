"""The model and the traffic picture as JSON for the page."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from otbridge.analysis.palette import COLOURS, category_colours
from otbridge.analysis.track_diagram.schematic import Schematic
from otbridge.engine.current_run import CurrentRun
from otbridge.engine.intents import Decision, Hold, Intent
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.model.railway import Model
from otbridge.otd.catalogue import COMMANDS, attributes_of, topic_of
from otbridge.otd.message import Message
from otbridge.otd.soap import element

Json = dict[str, Any]
MOST_ROWS = 200
_MOST_XML_CHARACTERS = 2000
_ROUTINE = {"trainPositionReport", "simPaused", "simContinued", "ping", "setSimulationPauseTime", "startSimulation"}


class LoggedMessage(NamedTuple):
    time: float | None
    sender: str
    """opentrack, policy, bridge or hand."""
    message: Message
    outcome: str = ""

    @property
    def is_routine(self) -> bool:
        return self.sender != "hand" and self.message.name in _ROUTINE

    def has_words(self, words: Sequence[str]) -> bool:
        """Whether all the words, which are in lower case, occur in the message's name and IDs."""
        ids = (value for value in vars(self.message).values() if isinstance(value, str))
        text = " ".join([self.message.name, *ids]).casefold()
        return all(word in text for word in words)


def messages_view(newest_first: Iterable[LoggedMessage], sender: str, text: str, *, routine: bool) -> list[Json]:
    """The newest messages that pass the page's filters. An empty `sender` or `text` lets all pass."""
    words, rows = text.casefold().split(), []
    for logged in newest_first:
        if sender not in ("", logged.sender) or (not routine and logged.is_routine):
            continue
        if words and not logged.has_words(words):
            continue
        xml = element(logged.message)[:_MOST_XML_CHARACTERS]
        rows.append({"time": logged.time, "sender": logged.sender, "xml": xml, "outcome": logged.outcome})
        if len(rows) == MOST_ROWS:
            break
    return rows


def commands_view() -> list[Json]:
    return [
        {
            "name": name,
            "topic": topic_of(name),
            "help": command.__doc__,
            "attributes": [attribute._asdict() for attribute in attributes_of(command)],
        }
        for name, command in COMMANDS.items()
    ]


def decisions_view(decisions: Sequence[Decision]) -> list[Json]:
    keys = ("time", "policy", "action", "train", "station", "reason")
    return [{key: getattr(decision, key) for key in keys} for decision in reversed(decisions[-MOST_ROWS:])]


def fit_view(current_run: CurrentRun, *, at_the_end: bool = False) -> list[Json]:
    return [fit._asdict() | {"title": fit.title} for fit in current_run.model_check.findings(at_the_end=at_the_end)]


class RailwayView:
    """The track diagram of a model, and the places of the trains on it."""

    def __init__(self, model: Model) -> None:
        self.model, self._schematic = model, Schematic(model)
        self._bar_numbers = {name: number for number, name in enumerate(self._schematic.bars)}

    def view(self) -> Json:
        model, schematic = self.model, self._schematic
        return {
            "name": model.name if model.courses or model.routes else "",
            "colours": COLOURS,
            "categories": list(category_colours(model)),
            "start": model.start_time,
            "bars": list(schematic.bars.values()),
            "links": [(schematic.point(one), schematic.point(other)) for one, other in schematic.links],
            "stations": [
                (model.station_name(station), *place, station in model.passing_places)
                for station, place in schematic.stations.items()
            ],
        }

    def picture(self, current_run: CurrentRun) -> Json:
        traffic, occupation = current_run.traffic, dict[int, Any]()
        for state, routes in (("reserved", traffic.route_holders), ("occupied", traffic.occupied)):
            occupation |= {
                self._bar_numbers[name]: state for route in routes for name in self._schematic.bars_of.get(route, ())
            }
        trains = [
            self._train(traffic, train, current_run.intents.of(train.id, Intent)) for train in traffic.trains.values()
        ]
        return {"time": traffic.time, "trains": trains, "occupation": occupation}

    def _train(self, traffic: Traffic, train: Train, intents: Sequence[Intent]) -> Json:
        schematic, route, mark = self._schematic, train.route or "", None
        if route in schematic.bars_of:
            at_m, lane, sign = schematic.place(route, min(traffic.offset_m(train), self.model.routes[route].length))
            mark = (round(at_m), lane, sign)
        ahead = train.timetable[train.progress].station if train.progress < len(train.timetable) else None
        return {
            "id": train.id,
            "category": train.category,
            "delay_s": round(train.delay_at(traffic.time)),
            "speed_kmh": train.speed_kmh,
            "station": train.station and self.model.station_name(train.station),
            "halted": train.halted,
            "last": self.model.station_name(train.visits[-1].station) if train.visits else None,
            "next": ahead and self.model.station_name(ahead),
            "mark": mark,
            "intents": [
                {
                    "policy": intent.policy,
                    "action": intent.stated_as,
                    "station": intent.station if isinstance(intent, Hold) else None,
                    "reason": intent.reason,
                }
                for intent in intents[:4]
            ],
        }
