"""The figures of a comparison."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from otbridge.analysis.palette import colour
from otbridge.engine.metrics.names import metric_label
from otbridge.experiments.evaluation.comparison import PairedResults
from otbridge.experiments.evaluation.statistics import Estimate, Values, estimate, running_estimates
from otbridge.reports.figures import new_figure

MOST_CURVES = 6
_GREY = "#777777"


def _arm_colour(arm: int) -> str:
    return colour(arm - 1) if arm else _GREY


def _name(comparison: PairedResults, arm: int) -> str:
    is_disqualified = arm and comparison.judgement(arm) == "disqualified"
    return fill(comparison.arms[arm].name[:110], 38) + ("\n(disqualified)" if is_disqualified else "")


def _known(values: Values) -> Values:
    return values[~np.isnan(values)]


def _best_arms(comparison: PairedResults) -> list[int]:
    """The arms that get a curve of their own: all, or the best few."""
    return sorted([arm for arm in comparison.ranking() if arm][:MOST_CURVES])


def _draw_interval(axes: Axes, place: float, value: Estimate, line_colour: str, **style: Any) -> None:
    if value.mean is not None:
        axes.errorbar(
            value.mean, place, xerr=value.half_width or 0, fmt="o", color=line_colour, capsize=3, markersize=5, **style
        )


def differences(comparison: PairedResults, metrics: Sequence[str]) -> Figure:
    arms = range(1, len(comparison.arms))
    figure = new_figure(11, 1.2 + 0.4 * len(arms))
    for number, metric in enumerate(metrics):
        axes = figure.add_subplot(1, len(metrics), number + 1)
        axes.axvline(0, color="black", linewidth=0.8)
        for arm in arms:
            _draw_interval(axes, arm, comparison.corrected(arm, metric), _arm_colour(arm))
        axes.set_yticks(arms, [_name(comparison, arm) if number == 0 else "" for arm in arms])
        axes.set_ylim(len(arms) + 0.6, 0.4)
        axes.set_xlabel(fill(metric_label(metric), 26))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.grid(axis="x")
    return figure


def by_category(comparison: PairedResults) -> Figure:
    groups, arms = comparison.groups("by_category"), _best_arms(comparison)
    figure = new_figure(8, 1.3 + len(groups) * (0.2 + 0.1 * len(arms)))
    axes = figure.add_subplot()
    axes.axvline(0, color="black", linewidth=0.8)
    for row, group in enumerate(groups):
        for slot, arm in enumerate(arms):
            value = comparison.corrected(arm, "mean_delay_increment_s", group)
            place = row + (slot - (len(arms) - 1) / 2) * 0.7 / len(arms)
            _draw_interval(axes, place, value, _arm_colour(arm), label=_name(comparison, arm) if row == 0 else None)
    axes.set_yticks(range(len(groups)), [name for _, name in groups])
    axes.set_ylim(len(groups) - 0.4, -0.6)
    axes.set_xlabel("Change in mean delay increment (s)")
    axes.grid(axis="x")
    figure.legend(loc="outside right upper")
    return figure


def running_mean(comparison: PairedResults) -> Figure:
    figure = new_figure(9, 3.4)
    axes = figure.add_subplot()
    axes.axhline(0, color="black", linewidth=0.8)
    extremes = [0.0]
    for arm in _best_arms(comparison):
        counts, means, half_widths = running_estimates(comparison.differences(arm))
        axes.plot(counts, means, color=_arm_colour(arm), label=_name(comparison, arm))
        axes.fill_between(
            counts, means - half_widths, means + half_widths, color=_arm_colour(arm), alpha=0.15, linewidth=0
        )
        settled = slice(min(len(counts) // 3, 8), None)  # the first intervals would dwarf the rest
        extremes += [*(means - half_widths)[settled], *(means + half_widths)[settled]]
    margin = 0.08 * (max(extremes) - min(extremes)) or 1
    axes.set(
        xlabel="Replications",
        ylabel=fill(f"Change in {metric_label(comparison.metric).lower()}", 32),
        ylim=(min(extremes) - margin, max(extremes) + margin),
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure


def distributions(comparison: PairedResults) -> Figure:
    arms = [0, *_best_arms(comparison)]
    figure = new_figure(11, 3.2)
    levels, changes = figure.add_subplot(1, 2, 1), figure.add_subplot(1, 2, 2)
    for arm in arms:
        if len(values := _known(comparison.values(arm))):
            levels.ecdf(values, color=_arm_colour(arm), label=_name(comparison, arm))
    paired = {arm: _known(comparison.differences(arm)) for arm in arms[1:]}
    bins = np.histogram_bin_edges(np.concatenate([[0.0], *paired.values()]), 25).tolist()
    for arm, values in paired.items():
        changes.hist(values, bins, histtype="step" if len(paired) > 1 else "bar", color=_arm_colour(arm))
    changes.axvline(0, color="black", linewidth=0.8)
    levels.set(xlabel=metric_label(comparison.metric), ylabel="Share of runs at or below")
    changes.set(xlabel="Difference from the baseline, on the same delays", ylabel="Runs")
    figure.legend(loc="outside right upper")
    return figure


def overtakings(comparison: PairedResults) -> Figure:
    arms = [0, *_best_arms(comparison)]
    figure = new_figure(9, 2.8)
    axes, width = figure.add_subplot(), 0.8 / len(arms)
    for slot, arm in enumerate(arms):
        counts = np.bincount(_known(comparison.values(arm, "overtakings")).astype(int))
        axes.bar(
            np.arange(len(counts)) - 0.4 + (slot + 0.5) * width,
            counts,
            width,
            color=_arm_colour(arm),
            label=_name(comparison, arm),
        )
    axes.set(xlabel="Overtakings in a run", ylabel="Runs")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside right upper")
    return figure


def sweep(comparison: PairedResults, key: str) -> Figure:
    """The difference from the baseline against one parameter, with a line for each setting of the others."""
    lines: dict[str, list[tuple[Any, int]]] = {}
    for number, arm in enumerate(comparison.arms):
        if key in (swept := dict(arm.swept)):
            others = [f"{name.rpartition('.')[2]}={value}" for name, value in swept.items() if name != key]
            lines.setdefault(", ".join([arm.family, *others]), []).append((swept[key], number))
    try:
        lines = {label: sorted((float(value), arm) for value, arm in points) for label, points in lines.items()}
    except (TypeError, ValueError):
        lines = {label: [(str(value), arm) for value, arm in points] for label, points in lines.items()}
    figure = new_figure(9, 3.2)
    axes = figure.add_subplot()
    axes.axhline(0, color="black", linewidth=0.8)
    for number, (label, points) in enumerate(lines.items()):
        values = [estimate(comparison.differences(arm)) for _, arm in points]
        means = [np.nan if value.mean is None else value.mean for value in values]
        half_widths = [value.half_width or 0 for value in values]
        axes.errorbar(
            [value for value, _ in points],
            means,
            half_widths,
            marker="o",
            capsize=3,
            color=colour(number),
            label=fill(label, 38),
        )
    axes.set(xlabel=key, ylabel=fill(f"Change in {metric_label(comparison.metric).lower()}", 32))
    figure.legend(loc="outside right upper")
    return figure
