"""Middleware for the OpenTrack API (OTD). These names are the public API; docs/library.md describes them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from otbridge.api import attach, load_model, replay, simulate
    from otbridge.bridge.client import Delivery, Unreachable
    from otbridge.bridge.connection import Connection
    from otbridge.clock import format_time, parse_time
    from otbridge.engine.control import Control
    from otbridge.engine.intents import Decision, Intent
    from otbridge.engine.policy import Parameters, Policy
    from otbridge.engine.results import Run, Summary
    from otbridge.engine.traffic import Traffic
    from otbridge.engine.train import Train, Visit
    from otbridge.errors import InputError, OtbridgeError
    from otbridge.model.railway import Model, Part, Stretch
    from otbridge.model.table import Clock, Names
    from otbridge.model.toml import save_model
    from otbridge.model.trains import Course, RollingStock
    from otbridge.otd import commands, events
    from otbridge.otd.message import Command, Event, Group, UnknownEvent
    from otbridge.simulator.forecast import Forecast
    from otbridge.simulator.lookahead import Commitment, Conflict, LookAhead, Outcome, Variant

# Loaded on first use, so that `otbridge --help` does not wait for them.
_HOMES = {
    "api": "attach load_model replay simulate",
    "bridge.client": "Delivery Unreachable",
    "bridge.connection": "Connection",
    "clock": "format_time parse_time",
    "engine.control": "Control",
    "engine.intents": "Decision Intent",
    "engine.policy": "Parameters Policy",
    "engine.results": "Run Summary",
    "engine.traffic": "Traffic",
    "engine.train": "Train Visit",
    "errors": "InputError OtbridgeError",
    "model.railway": "Model Part Stretch",
    "model.table": "Clock Names",
    "model.toml": "save_model",
    "model.trains": "Course RollingStock",
    "otd.catalogue": "commands events",
    "otd.message": "Command Event Group UnknownEvent",
    "simulator.forecast": "Forecast",
    "simulator.lookahead": "Commitment Conflict LookAhead Outcome Variant",
}

__all__ = [
    "Clock", "Command", "Commitment", "Conflict", "Connection", "Control", "Course", "Decision", "Delivery", "Event",
    "Forecast", "Group", "InputError", "Intent", "LookAhead", "Model", "Names", "OtbridgeError", "Outcome",
    "Parameters", "Part", "Policy", "RollingStock", "Run", "Stretch", "Summary", "Traffic", "Train", "UnknownEvent",
    "Unreachable", "Variant", "Visit", "attach", "commands", "events", "format_time", "load_model", "parse_time",
    "replay", "save_model", "simulate",
]  # fmt: skip


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"otbridge.{home}"), name)
        raise AttributeError(f"module 'otbridge' has no attribute '{name}'")
