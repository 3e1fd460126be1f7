"""Random delays. Each is a function of the seed, the train and the place alone, so no policy can change the draws."""

import hashlib

from otbridge.model.calls import Call
from otbridge.model.delays import RandomDelay
from otbridge.model.railway import Model
from otbridge.model.trains import Course


def _draw(rule: RandomDelay | None, seed: int, train: str, place: str) -> float:
    if rule is None or seed == 0:
        return 0.0
    digest = hashlib.blake2b(f"{seed}\0{train}\0{place}".encode(), digest_size=12).digest()
    chance, size = int.from_bytes(digest[:6]) / 2**48, int.from_bytes(digest[6:]) / 2**48
    return rule.quantile_s(size) if chance < rule.probability else 0.0


def entry_delay_s(model: Model, course: Course, seed: int) -> float:
    """A course that takes over a vehicle is late only if the vehicle is late."""
    previous = model.previous_course(course)
    if previous is not None and model.runs(previous):
        return 0.0
    return _draw(model.category_of(course).entry_delay, seed, course.id, "")


def extra_dwell_s(model: Model, course: Course, call: Call, seed: int) -> float:
    return _draw(model.category_of(course).dwell_delay, seed, course.id, str(call))
