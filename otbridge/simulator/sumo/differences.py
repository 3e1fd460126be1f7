"""What SUMO cannot do. A model's keys are named, and quirks are refused. Nothing here needs libsumo."""

from collections.abc import Iterator

from otbridge.model.railway import Model
from otbridge.simulator.quirks import OF_PAUSES, OF_THE_WIRE, Quirk, Quirks
from otbridge.support.errors import InputError

POSSIBLE_QUIRKS = OF_PAUSES | OF_THE_WIRE | {Quirk.NO_ROUTE_RESERVED, Quirk.RATE_AS_NUMBER}
_TIMES_OF_THE_INTERLOCKING = ("route_request_s", "route_setting_s", "route_release_s", "throat_release_s")


def require_possible(quirks: Quirks) -> None:
    if impossible := sorted(quirks - POSSIBLE_QUIRKS):
        raise InputError(
            f"SUMO cannot have the quirk '{impossible[0]}'. It can have: {', '.join(sorted(POSSIBLE_QUIRKS))}."
        )


def differences(model: Model) -> list[str]:
    """A sentence for each key that the model states, and that SUMO does not follow."""
    return list(_differences(model))


def _differences(model: Model) -> Iterator[str]:
    settings, layout = model.simulation, model.signalling
    stocks = [model.rolling_stock[course.rolling_stock or ""] for course in model.courses]
    if stated := [key for key in _TIMES_OF_THE_INTERLOCKING if key in settings.model_fields_set]:
        yield f"SUMO sets and releases routes at once, so it does not use {', '.join(stated)}."
    if "deadlock_guard" in settings.model_fields_set:
        yield "SUMO has its own rules against deadlock, so it does not use deadlock_guard."
    if "lineside" in layout.kinds:
        yield "SUMO has no distant signals, so it runs lineside signalling as cab signalling."
    if any(layout.overlap_m(route) for route in model.routes):
        yield "SUMO has no overlaps."
    if "moving-block" in layout.kinds:
        yield "Under moving block, SUMO keeps a margin of 50 m above 30 km/h, whatever safety_margin_m says."
    if settings.mass == "point":
        yield "SUMO always spreads a train's mass along the train."
    if any(stock.braking_kmh_ms2 for stock in stocks):
        yield "SUMO has one deceleration for a train. It gets the one that gives the braking distance from top speed."
    if any(stock.max_acceleration_ms2 for stock in stocks):
        yield "On SUMO, max_acceleration_ms2 is exact only on level track."
