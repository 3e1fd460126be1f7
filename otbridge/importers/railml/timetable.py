"""Makes courses of train parts.

Rules:
- A train's sequences follow one another, and the parts within one run coupled, if they run on the same day.
- A part that belongs to no train goes on from an earlier part with its number, if that ends where and when it starts.
- A course has one rolling stock: the longest that the train has anywhere.
- A course has one speed type: a restriction of any of its parts, or else a profile that all its parts have.
"""

import datetime
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

from otbridge.importers.draft import Draft, Plain, known
from otbridge.importers.parsing.xml_file import Document, Element, children, problem, required, sorted_by, value
from otbridge.importers.railml.calls import TO_NEXT, calls_of
from otbridge.importers.railml.days import Days, OperatingPeriods
from otbridge.importers.railml.register import Register
from otbridge.importers.railml.rosters import successive_parts
from otbridge.importers.railml.speed_profiles import SpeedType, by_precedence, referred_types, shared_types
from otbridge.importers.railml.stock import FASTEST_KMH, coupled, with_own_figures
from otbridge.model.service_day import after
from otbridge.support.clock import DAY_S
from otbridge.support.errors import some

_LONGEST_WAIT_S = 2 * 3600  # between parts that only their number joins


@dataclass(eq=False)
class _TrainPart:
    id: str
    number: str
    place: str
    """Where the part is in the file."""
    calls: list[Plain]
    stock_name: str | None
    stock: Plain
    category: str | None
    days: Days
    speed_types: list[SpeedType]
    """Those of its train's sequence, or else those of its formation."""
    nights: int = 0
    """How many midnights lie between its train's start and its own, where its times do not say so."""

    def times(self) -> list[float]:
        return [call[key] for call in self.calls for key in ("arrival", "departure") if key in call]


@dataclass
class _RailmlTrain:
    number: str
    sequences: list[list[_TrainPart]]


def read_timetable(
    document: Document, register: Register, draft: Draft, date: datetime.date | None, *, needs_a_day: bool
) -> None:
    calendar, parts = OperatingPeriods(document), dict[str, _TrainPart]()
    for element in document.all("trainpart"):
        part = _part(document, element, register, calendar)
        parts[part.id if part.id not in parts else f"{part.id}, number {len(parts)}"] = part
    draft.report.read["train parts"] += len(parts)
    _put_distances_in_km(list(parts.values()), draft)
    trains = _trains(document, register, parts)
    date = _choose_day(calendar, list(parts.values()), draft, date, needs_a_day=needs_a_day)
    course_of: dict[str, str] = {}
    changing_formation = []
    for train in trains:
        for journey in _journeys(train, calendar, date, draft):
            course_id = draft.free_course_id(train.number)
            course_of |= {part.id: course_id for sequence in journey for part in sequence}
            stocks = [_stock(sequence) for sequence in journey]
            name, stock = max(stocks, key=lambda each: (each[1].get("length_m", 0), each[1].get("mass_t", 0)))
            if any(other != stock for _, other in stocks):
                changing_formation.append(course_id)
            draft.add_timetable(
                journey[0][0].place,
                course_id,
                _entries(journey),
                rolling_stock=_add_stock(draft, register, name, stock, course_id),
                category=next((part.category for sequence in journey for part in sequence if part.category), None),
            )
            _note_speed_types(draft, course_id, journey)
    draft.note_shared_numbers()
    if changing_formation:
        draft.assumed.append(
            f"Trains whose formation changes on the way keep their longest: {some(changing_formation)}."
        )
    for one, other in successive_parts(document, calendar, date):
        if one in course_of and other in course_of and course_of[one] != course_of[other]:
            draft.turnrounds.append((course_of[one], course_of[other]))
            draft.report.read["turnrounds"] += 1


def _note_speed_types(draft: Draft, course_id: str, journey: list[list[_TrainPart]]) -> None:
    of_parts = [part.speed_types for sequence in journey for part in sequence]
    if any(of_parts):
        draft.course_speed_types[course_id] = shared = by_precedence(shared_types(of_parts))
        for name in dict.fromkeys(each.name for part in of_parts for each in part if each.name not in shared):
            draft.report.leave_out("speed profiles that only a part of a train has", f"{course_id}: {name}")


def _part(document: Document, element: Element, register: Register, calendar: OperatingPeriods) -> _TrainPart:
    train_number = value(element, "trainnumber") or value(element, "name") or required(document.path, element, "id")
    name, reference, stock = None, None, dict[str, object]()
    if (own := next(children(element, "formationtt"), None)) is not None:
        reference = value(own, "formationref")
        name, formation = register.formations.get(reference or "", (reference, {}))
        stock = with_own_figures(document, formation, own)
    return _TrainPart(
        id=value(element, "id") or train_number,
        number=train_number,
        place=f"line {element.sourceline}",
        calls=calls_of(document, element, register),
        stock_name=name,
        stock=stock,
        category=register.categories.get(value(element, "categoryref") or ""),
        days=calendar.days_of(element),
        speed_types=register.speed_types_of(reference),
    )


def _put_distances_in_km(parts: list[_TrainPart], draft: Draft) -> None:
    """Some programs write kilometres and others metres. The trains' speeds tell which."""
    speeds = []
    for part in parts:
        distance = sum(call.get(TO_NEXT, 0) for call in part.calls)
        if distance and (times := part.times()):
            speeds.append(3600 * distance / max(after(times[-1], times[0]) - times[0], 60))
    if speeds and median(speeds) > FASTEST_KMH:
        draft.assumed.append("The timetable's distances are in metres, since no train could run them in kilometres.")
        for call in (call for part in parts for call in part.calls if TO_NEXT in call):
            call[TO_NEXT] /= 1000


def _trains(document: Document, register: Register, parts: dict[str, _TrainPart]) -> list[_RailmlTrain]:
    """The file's trains. A commercial train may span several operational ones, so it counts only if it has none."""
    trains, taken = [], set[_TrainPart]()
    for element in sorted(document.all("train"), key=_is_commercial):
        ordered = sorted_by(document.path, children(element, "trainpartsequence"), "sequence")
        sequences = [members for each in ordered if (members := _members(document, each, parts))]
        members = [part for sequence in sequences for part in sequence]
        if members and (not _is_commercial(element) or taken.isdisjoint(members)):
            trains.append(_RailmlTrain(value(element, "trainnumber") or members[0].number, sequences))
            taken.update(members)
            for sequence in ordered:
                if speed_types := referred_types(sequence, register.speed_profiles):
                    for part in _members(document, sequence, parts):
                        part.speed_types = speed_types
    trains += _joined_by_number([part for part in parts.values() if part not in taken])
    for train in trains:
        _count_nights(train)
    places = {part: place for place, part in enumerate(parts.values())}
    return sorted(trains, key=lambda train: places[train.sequences[0][0]])


def _is_commercial(train: Element) -> bool:
    return (value(train, "type") or "").lower() == "commercial"


def _members(document: Document, sequence: Element, parts: dict[str, _TrainPart]) -> list[_TrainPart]:
    members = []
    for link in children(sequence, "trainpartref"):
        reference = required(document.path, link, "ref")
        if reference not in parts:
            raise problem(document.path, link, f"there is no trainPart '{reference}'")
        members.append(parts[reference])
    return list(dict.fromkeys(members))


def _joined_by_number(parts: list[_TrainPart]) -> list[_RailmlTrain]:
    trains = [_RailmlTrain(part.number, [[part]]) for part in parts]
    starting: dict[tuple[str, str], list[_RailmlTrain]] = {}
    for train, part in zip(trains, parts, strict=True):
        if part.calls:
            starting.setdefault((part.number, part.calls[0]["station"]), []).append(train)
    for train in trains:
        while train.sequences and (last := train.sequences[-1][0]).calls:
            candidates = starting.get((last.number, last.calls[-1]["station"]), ())
            onward = next((each for each in candidates if each is not train and _is_continued_by(last, each)), None)
            if onward is None:
                break
            train.sequences, onward.sequences = train.sequences + onward.sequences, []
    return [train for train in trains if train.sequences]


def _is_continued_by(last: _TrainPart, train: _RailmlTrain) -> bool:
    if not train.sequences:
        return False
    first = train.sequences[0][0]
    ends, starts = last.times()[-1:], first.times()[:2]
    if not ends or not starts:
        return True
    is_next_day = after(starts[-1], ends[0]) != starts[-1]
    waits_s = after(starts[-1] if "arrival" in first.calls[0] else starts[0], ends[0]) - ends[0]
    return 0 <= waits_s <= _LONGEST_WAIT_S and (first.days == last.days or is_next_day)


def _count_nights(train: _RailmlTrain) -> None:
    if len(train.sequences) < 2:
        return
    latest = 0.0
    for sequence in train.sequences:
        for part in sequence:
            part.nights = next((int((after(time, latest) - time) // DAY_S) for time in part.times()), 0)
        for time in sequence[0].times():
            latest = max(after(time, latest), latest)


def _busiest(calendar: OperatingPeriods, parts: list[_TrainPart]) -> tuple[datetime.date, int]:
    """The date on which most of these parts run, and their number."""
    counts = Counter((part.days, part.nights) for part in parts)
    running = {
        date: sum(count for (days, nights), count in counts.items() if days.runs(date, nights))
        for date in calendar.dates()
    }
    return max(running.items(), key=lambda each: each[1])


def _choose_day(
    calendar: OperatingPeriods, parts: list[_TrainPart], draft: Draft, date: datetime.date | None, *, needs_a_day: bool
) -> datetime.date | None:
    """The day whose trains are imported. None means the trains of all days."""
    kinds_of_days = {part.days for part in parts}
    if date is not None and kinds_of_days == {Days()}:
        draft.assumed.append(f"{draft.report.source} names no operating days, so all its trains run on {date}.")
    if date is not None and calendar.first and calendar.last and not calendar.first <= date <= calendar.last:
        draft.assumed.append(f"{date} lies outside the timetable's period, {calendar.first} to {calendar.last}.")
    if date is not None or len(kinds_of_days) < 2:
        return date
    busiest, running = _busiest(calendar, parts)
    if running < len(parts) and needs_a_day:
        draft.assumed.append(f"The day is {calendar.name_of(busiest)}, which has most trains. Choose one with --date.")
        return busiest
    if running < len(parts):
        draft.assumed.append("Trains of different operating days all run on one day. Choose one with --date.")
    return None


def _journeys(
    train: _RailmlTrain, calendar: OperatingPeriods, date: datetime.date | None, draft: Draft
) -> Iterator[list[list[_TrainPart]]]:
    """The train's journeys on that day: several, if a part in the middle does not run."""
    reason = f"do not run on {calendar.name_of(date)}" if date else "replace others on some days"
    journey: list[list[_TrainPart]] = []
    for sequence in train.sequences:
        day = date
        if date is None and len({part.days for part in sequence}) > 1:
            day, _ = _busiest(calendar, sequence)
        running = [part for part in sequence if day is None or part.days.runs(day, part.nights)]
        for part in (each for each in sequence if each not in running):
            draft.report.leave_out(f"train parts that {reason}", part.id)
        if running:
            journey.append(running)
        elif journey:
            yield journey
            journey = []
    if journey:
        yield journey


def _stock(sequence: list[_TrainPart]) -> tuple[str | None, Plain]:
    if len(sequence) == 1:
        return sequence[0].stock_name, sequence[0].stock
    names = Counter(part.stock_name for part in sequence if part.stock_name)
    name = " + ".join(each if count == 1 else f"{count} x {each}" for each, count in names.items())
    return name or None, coupled([(1, part.stock) for part in sequence if part.stock])


def _add_stock(draft: Draft, register: Register, name: str | None, stock: Plain, course_id: str) -> str | None:
    """A train that differs from its formation gets rolling stock of its own, named by its figures."""
    if not stock:
        return name
    figures = [(stock.get("length_m"), "m"), (stock.get("mass_t"), "t"), (stock.get("max_speed_kmh"), "km/h")]
    described = " ".join([name or "train", *(f"{figure:g} {unit}" for figure, unit in figures if figure)])
    formation = next((each for known_as, each in register.formations.values() if known_as == name), stock)
    candidates = [described, f"{described} ({course_id})"]
    if name and formation == stock:
        candidates.insert(0, name)
    for candidate in candidates:
        if draft.rolling_stock.setdefault(candidate, dict(stock)) == stock:
            break
    if name in draft.stock_categories:
        draft.stock_categories.setdefault(candidate, draft.stock_categories[name])
    return candidate


def _entries(journey: list[list[_TrainPart]]) -> list[Plain]:
    """One timetable for a journey. Where two parts meet, their calls at that station are merged."""
    entries: list[Plain] = []
    for sequence in journey:
        calls = [dict(call) for call in max((part.calls for part in sequence), key=len)]
        if entries and calls and entries[-1]["station"] == calls[0]["station"]:
            leaving = {key: calls[0].get(key) for key in ("departure", TO_NEXT)}
            calls[0] = calls[0] | entries.pop() | known(**leaving)
        entries += calls
    distances = [entry.pop(TO_NEXT, None) for entry in entries]
    if any(distances) and all(distance is not None and distance >= 0 for distance in distances[:-1]):
        entries[0]["km"] = 0.0
        for (before, entry), distance in zip(pairwise(entries), distances, strict=False):
            entry["km"] = round(before["km"] + distance, 4)
    return entries
