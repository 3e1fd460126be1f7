"""Gives each train one of the speed types that its files name. That needs the routes of all files."""

from otbridge.importers.draft import Draft, Plain
from otbridge.support.errors import some


def choose_speed_types(draft: Draft) -> None:
    """A type that a given model states wins. No train keeps a type that would make the model invalid."""
    on_routes = {name for route in draft.routes.values() for name in route.get("speeds_by_type", ())}
    stock_with_stated_type = {name for name, stock in draft.rolling_stock.items() if "speed_type" in stock}
    for name, stock in draft.rolling_stock.items():
        _choose(draft, name, stock, draft.stock_speed_types.get(name, []), on_routes)
    for course_id, course in draft.courses.items():
        stock_name, named = course.get("rolling_stock", ""), draft.course_speed_types.get(course_id)
        if named is None or named == draft.stock_speed_types.get(stock_name):
            _choose(draft, course_id, course, [], on_routes)
            continue
        _choose(draft, course_id, course, named, on_routes)
        if "speed_type" not in course and stock_name not in stock_with_stated_type:
            _give_ordinary_limits(draft, course)
    from_railml = on_routes & draft.railml_speed_types
    _choose_by_category(draft, from_railml)
    in_use = {train.get("speed_type") for train in (*draft.rolling_stock.values(), *draft.courses.values())}
    if unused := sorted(from_railml - in_use):
        draft.assumed.append(f"No train has these speed types (set one with `speed_type`): {some(unused)}.")


def _choose(draft: Draft, owner: str, train: Plain, named: list[str], on_routes: set[str]) -> None:
    """`train` is a course or rolling stock. With no routes, any type is kept, since routes may be added later."""
    if "speed_type" in train:
        if not on_routes or train["speed_type"] in on_routes:
            return
        unknown: str = train.pop("speed_type")
        named = [draft.speed_profile_names.get(unknown, unknown), *named]
    for name in named:
        if draft.routes and name not in on_routes:
            if name not in draft.ordinary_speed_types:
                draft.report.leave_out("speed profiles of trains that give no limits", f"{owner}: {name}")
        elif train.setdefault("speed_type", name) != name:
            draft.report.leave_out("further speed profiles of a train, which can have only one", f"{owner}: {name}")


def _give_ordinary_limits(draft: Draft, course: Plain) -> None:
    """A course cannot unset the type of its rolling stock, so the course gets a copy of the rolling stock."""
    stock = dict(draft.rolling_stock.get(course.get("rolling_stock", ""), {}))
    if stock.pop("speed_type", None):
        name = f"{course['rolling_stock']} (ordinary limits)"
        draft.rolling_stock.setdefault(name, stock)
        if category := draft.stock_categories.get(course["rolling_stock"]):
            draft.stock_categories.setdefault(name, category)
        course["rolling_stock"] = name


def _choose_by_category(draft: Draft, types: set[str]) -> None:
    chosen = []
    for course_id, course in draft.courses.items():
        stock_name = course.get("rolling_stock", "")
        category = course.get("category") or draft.stock_categories.get(stock_name)
        has_type = "speed_type" in course or "speed_type" in draft.rolling_stock.get(stock_name, {})
        if category in types and not has_type:
            course["speed_type"] = category
            chosen.append(course_id)
    if chosen:
        draft.assumed.append(f"Courses have the speed type that is named like their category: {some(chosen)}.")
