"""The console's view of one replayed run: pictures of the traffic, from which the time slider picks one."""

import json
from bisect import bisect_right
from collections.abc import Iterable
from operator import itemgetter

from otbridge.console.source import ConsoleSource
from otbridge.console.views import Json, LoggedMessage, decisions_view, fit_view
from otbridge.engine.current_run import CurrentRun
from otbridge.engine.engine import Engine
from otbridge.engine.state.traffic import Traffic
from otbridge.otd.message import Event
from otbridge.support.errors import InputError

_MOST_PICTURE_BYTES = 40 * 2**20
_MOST_MESSAGES = 100_000
_TIME = itemgetter(0)


class Replayed(ConsoleSource):
    """Shows the first run of a log. In a long run the pictures are thinned out, so memory stays bounded."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.model)
        self._engine = engine
        self._shown: CurrentRun | None = None
        self._pictures: list[tuple[float, str]] = []
        self._picture_bytes, self._every_s = 0, engine.tick_s
        self._messages: list[tuple[float, LoggedMessage]] = []

    def observe(self, event: Event) -> None:
        shown = self._shown = self._shown or self._engine.current_run
        if shown is None or shown is not self._engine.current_run:
            return
        self.note_ids(event)
        self.graph.tracer.observe(shown.aliases.in_model_ids(event))
        time = shown.traffic.time
        if len(self._messages) < _MOST_MESSAGES:
            self._messages.append((time, LoggedMessage(getattr(event, "time", None), "opentrack", event)))
        if not self._pictures or time >= self._pictures[-1][0] + self._every_s:
            self._pictures.append((time, json.dumps(self.railway.picture(shown))))
            self._picture_bytes += len(self._pictures[-1][1])
            if self._picture_bytes > _MOST_PICTURE_BYTES:
                self._pictures = self._pictures[::2]
                self._picture_bytes //= 2
                self._every_s *= 2

    def require_a_run(self) -> CurrentRun:
        if self._shown is None:
            raise InputError("The log holds no run for the console to show.")
        return self._shown

    @property
    def traffic(self) -> Traffic:
        return self.require_a_run().traffic

    def state(self, at: float | None) -> Json:
        shown = self.require_a_run()
        traffic, decisions = shown.traffic, shown.intents.decisions
        now = min(max(traffic.start_time if at is None else at, traffic.start_time), traffic.time)
        pictures_until_now = bisect_right(self._pictures, now, key=_TIME)
        _, text = self._pictures[max(pictures_until_now - 1, 0)]
        picture: Json = json.loads(text)
        return picture | {
            "mode": "replay",
            "run": "replay",
            "time": now,
            "span": (traffic.start_time, traffic.time),
            "policies": [
                {"name": label, "on": True, "error": shown.runner.failed.get(label)}
                for label in shown.runner.labels.values()
            ],
            "decisions": decisions_view(decisions[: bisect_right(decisions, now, key=lambda decision: decision.time)]),
            "warnings": shown.warnings.texts,
            "assumptions": [],
            "fit": fit_view(shown, at_the_end=True),
        }

    def messages(self, at: float | None, sender: str) -> Iterable[LoggedMessage]:
        if sender == "policy":
            decisions = [decision for decision in self.require_a_run().intents.decisions if decision.time <= (at or 0)]
            return (
                LoggedMessage(decision.time, sender, command, "would be sent")
                for decision in reversed(decisions)
                for command in reversed(decision.commands)
            )
        last = bisect_right(self._messages, at or 0, key=_TIME)
        return (self._messages[place][1] for place in reversed(range(last)))
