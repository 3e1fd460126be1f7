"""The figures of `otbridge closure`."""

from itertools import takewhile

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otbridge.analysis.palette import colour
from otbridge.planning.closure_cycle import ClosureTraffic, Cycle
from otbridge.planning.closure_order import Stages
from otbridge.reports.figures import GREY, clock_axis, new_figure

_MOST_POINTS = 1500
_MOST_LABELS = 40


def order_graph(stages: Stages) -> Figure:
    """The train graph of a closure. Direction 1 runs down the page."""
    figure = new_figure(11, 4.6)
    axes = figure.add_subplot()
    classes = list(dict.fromkeys(slot.train.train_class for slot in stages.closure.slots))
    times = []
    for slot in stages.closure.slots:
        train = slot.train
        before, after = stages.approach.get(train.id), stages.exit.get(train.id)
        points = [(before.departure, 0), (before.arrival, 1)] if before else []
        points += [(train.entry, 1), (slot.departure, 1), (slot.arrival, 2)]
        if after:
            points += [(after.departure, 2), (after.arrival, 3)]
        places = [place if train.direction == 1 else 3 - place for _, place in points]
        class_colour, side = colour(classes.index(train.train_class)), 1 if train.direction == 1 else -1
        axes.plot([60 * time for time, _ in points], places, color=class_colour, linewidth=1.6)
        axes.plot(
            [60 * train.entry, 60 * (train.entry + train.run_min)],
            [1, 2][::side],
            ":",
            color=class_colour,
            linewidth=0.8,
        )
        if len(stages.closure.slots) <= _MOST_LABELS:
            middle = (60 * (slot.departure * 0.7 + slot.arrival * 0.3), 1.5 - 0.2 * side)
            axes.annotate(
                f"{train.id[:16]}\n{slot.delay_min:+.1f}",
                middle,
                (5, 0),
                textcoords="offset points",
                color=class_colour,
                fontsize=8,
                va="center",
            )
        times += [60 * time for time, _ in points]
    axes.axhspan(1, 2, color="#f3f3f3", zorder=0)
    axes.set_yticks(range(4), ["Approach of 1", "Entry of 1", "Entry of 2", "Approach of 2"])
    axes.set_ylim(*((3.15, -0.15) if stages.approach or stages.exit else (2.2, 0.8)))
    axes.set_title(f"Through the closure, with delays in minutes. Score {stages.closure.score:.2f}")
    axes.grid()
    clock_axis(axes, min(times) - 60, max(times) + 90)
    handles = [Line2D([], [], color=colour(number), label=name) for number, name in enumerate(classes)]
    figure.legend(
        handles=[*handles, Line2D([], [], color=GREY, linestyle=":", label="if unhindered")],
        loc="outside lower center",
        ncols=10,
    )
    return figure


def wait_against_cycle(traffic: ClosureTraffic, chosen: Cycle) -> Figure:
    """The mean wait of each stable pair of batches against its cycle, with the chosen pair marked."""
    longest_h = 2.2 * max(chosen.cycle_h, traffic.best().cycle_h)
    pairs = list(takewhile(lambda pair: pair[0] <= longest_h, traffic.stable_pairs()))
    options = [traffic.evaluate(*pair) for pair in pairs[:: len(pairs) // _MOST_POINTS + 1]]
    figure = new_figure(8, 4.2)
    axes = figure.add_subplot()
    axes.plot(
        [option.cycle_h for option in options],
        [option.mean_wait_h for option in options],
        ".",
        color=colour(0),
        label="a pair of batches at its shortest cycle",
    )
    axes.plot([0, longest_h], [0, longest_h / 2], ":", color=GREY, label="half the cycle, if nobody were left behind")
    axes.plot(
        chosen.cycle_h,
        chosen.mean_wait_h,
        "o",
        markersize=9,
        color=colour(1),
        label="chosen: batches {} and {}".format(*chosen.batches),
    )
    axes.set(xlabel="Cycle (h)", ylabel="Mean wait (h)", xlim=(0, longest_h), ylim=(0, 3 * chosen.mean_wait_h))
    axes.grid()
    figure.legend(loc="outside lower center", ncols=3)
    return figure
