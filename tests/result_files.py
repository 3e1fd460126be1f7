"""Writes runs as OpenTrack writes its results, as far as that is known."""

from otbridge import format_time

HEADER = "Course\tStation\tPlanned\t\t\t\tActual\n\t\tArrival\t\tDeparture\n\t\t[hh:mm:ss]\t[s]\n"


def _pair(time, unset="HH:MM:SS"):
    return [unset, "-1"] if time is None else [format_time(int(time) % 86400), f"{time:.1f}"]


def statistics_rows(model, run):
    for course in model.courses:
        visits = {visit.call: visit for visit in run.visits if visit.train == course.id}
        for place, entry in enumerate(course.timetable):
            visit = visits.get(course.call(place))
            actual = [*_pair(visit.arrival), *_pair(visit.left)] if visit else _pair(None, "XX:XX:XX") * 2
            times = [*_pair(entry.arrival), *_pair(entry.departure), *actual, *_pair(None) * 2]
            yield [course.id, entry.station, *times, "1", "1"]


def statistics(model, *runs):
    """One run gives OT_TimetableStatistics.txt, and several give OT_Timetable.txt."""
    rows = [
        [str(number), str(number)] * (len(runs) > 1) + row
        for number, run in enumerate(runs, 1)
        for row in statistics_rows(model, run)
    ]
    return "// Produced by OpenTrack\n" + HEADER + "".join("\t".join(row) + "\n" for row in rows)


def plot(course, shows, units, points):
    header = [f"{shows} of Course : {course}", "Step: 1.0 s / Time: 01:00:00 - 02:00:00"]
    header += [f"x-Legend: [{units[0]}]", f"y-Legend: [{units[1]}]"]
    return "".join(f"// {line}\n" for line in header) + "".join(f"{x:g}\t{y:g}\n" for x, y in points)
