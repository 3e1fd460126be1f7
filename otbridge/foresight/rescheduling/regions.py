"""Groups of courses that can never be in one another's way, such as the two directions of a double line."""

from otbridge.model.railway import Model
from otbridge.model.ways import Ways


def regions_of(model: Model) -> list[list[str]]:
    """Each has the IDs of courses that are linked, however indirectly, by sections or by vehicles."""
    courses: dict[Ways, list[str]] = {}
    shared: dict[Ways, set[object]] = {}
    for course in model.courses:
        ways, following = model.ways(course), model.next_course(course)
        if ways not in courses:
            sections = {name for route in ways.order for name in model.sections_by_route[route]}
            shared[ways] = {ways, *sections, *filter(None, map(ways.platform, ways.first_legs))}
        courses.setdefault(ways, []).append(course.id)
        shared[ways].update([model.ways(following)] if following else [])
    regions: list[tuple[list[str], set[object]]] = []
    for ways, names in courses.items():
        linked = [region for region in regions if not region[1].isdisjoint(shared[ways])]
        regions = [region for region in regions if region not in linked]
        for other_names, other_shared in linked:
            names += other_names
            shared[ways] |= other_shared
        regions.append((names, shared[ways]))
    return [names for names, _ in regions]
