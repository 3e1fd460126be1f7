"""The colours of categories, which the console and all pictures share."""

from collections.abc import Iterable

from otbridge.model.railway import Model

# After Okabe and Ito, so that they stay apart for colour-blind readers; the pale ones are darkened for thin lines.
COLOURS = ["#0072b2", "#d55e00", "#008a63", "#b8578d", "#b87e00", "#3d97c9", "#6a3d9a", "#8c564b", "#555555", "#808000"]


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def category_colours(model: Model, seen: Iterable[str | None] = ()) -> dict[str | None, str]:
    """A colour for each category: first those of the model, and then the others in the order in which they appear."""
    names = [*model.categories, *(course.category for course in model.courses if course.category), *seen]
    return {name: colour(number) for number, name in enumerate(dict.fromkeys(names))}
