"""The page of messages, from the catalogue."""

import inspect
from itertools import groupby

from otbridge.otd.catalogue import COMMANDS, EVENTS, attributes_of, topic_of

INTRODUCTION = """# Messages

[Evidence](evidence.md) says how sure each fact is.

`?` marks an optional attribute. In Python, `setRequestedSpeed` is `otbridge.commands.SetRequestedSpeed`,
`trainArrival` is `otbridge.events.TrainArrival`, and `trainID` is `train_id`. An unknown event comes as an
`UnknownEvent`, and unknown attributes are kept.

Clock times are seconds since midnight, and go past 86400 on later days. A train's ID is its course's, a station's is
its abbreviation, and a route's is `<document>-<start vertex>-<route name>`. Offsets are measured to the train's head.
"""


def table(title, messages):
    lines = [f"### {title}", "", "| Message | Attributes | Meaning |", "|---|---|---|"]
    for message in messages:
        attributes = ", ".join(
            f"`{each.name}`{'' if each.required else '?'}{f' ({each.unit})' if each.unit else ''}"
            for each in attributes_of(message)
        )
        meaning = " ".join(inspect.cleandoc(message.__doc__ or "").split())
        lines.append(f"| `{message.tag}` | {attributes} | {meaning} |")
    return "\n".join(lines) + "\n"


def page():
    groups = dict.fromkeys(event.group for event in EVENTS.values())
    events = [table(group, [each for each in EVENTS.values() if each.group is group]) for group in groups]
    commands = [table(*topic) for topic in groupby(COMMANDS.values(), lambda command: topic_of(command.tag))]
    return "\n".join([INTRODUCTION, "## Events, by message group\n", *events, "## Commands\n", *commands])
