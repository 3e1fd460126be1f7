"""Speed profiles, and energy against running time."""

from collections.abc import Mapping, Sequence
from itertools import accumulate

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from otbridge.analysis.palette import colour
from otbridge.planning.driving.advice_rows import actions
from otbridge.planning.driving.course import Leg
from otbridge.planning.driving.profile import SpeedProfile
from otbridge.reports.figures import GREY, new_figure

_ACTION_COLOURS = {"power": colour(1), "hold": colour(0), "coast": colour(2), "brake": colour(3)}
_LIMIT, _FLAT_OUT = {"color": GREY, "linewidth": 0.8}, {"color": "#aaaaaa", "linewidth": 1.0, "linestyle": "--"}
_MARKERS = (("s", colour(8), 7), ("o", colour(1), 7), ("+", colour(2), 11))
_MOST_NAMES = 30


def speed_profiles(course: str, runs: Sequence[Leg], profiles: Sequence[SpeedProfile]) -> Figure:
    figure = new_figure(10, 5)
    speeds, heights = figure.subplots(2, sharex=True, height_ratios=[4, 1])
    stops_km, height_m = list(accumulate((run.trip.length_m / 1000 for run in runs), initial=0.0)), 0.0
    for run, profile, start_km in zip(runs, profiles, stops_km, strict=False):
        steps = run.driving.steps
        cuts_km = start_km + steps["start_m"] / 1000
        speeds.stairs(3.6 * steps["limit_ms"][:-1], cuts_km, baseline=None, **_LIMIT)
        speeds.plot(start_km + run.fastest.positions_m / 1000, run.fastest.speeds_kmh, **_FLAT_OUT)
        for action, first, last in actions(run, profile):
            line = (start_km + profile.positions_m[first : last + 1] / 1000, profile.speeds_kmh[first : last + 1])
            speeds.plot(*line, color=_ACTION_COLOURS[action], linewidth=2)
        rises_m = height_m + np.cumsum([0, *(steps["gradient"][:-1] * np.diff(steps["start_m"]))])
        heights.plot(cuts_km, rises_m, color="#8c564b")
        height_m = rises_m[-1]
    handles = [
        Line2D([], [], color=shade, linewidth=2, label=name.capitalize()) for name, shade in _ACTION_COLOURS.items()
    ]
    handles += [Line2D([], [], label="Flat out", **_FLAT_OUT), Line2D([], [], label="Limit", **_LIMIT)]  # type: ignore[arg-type]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    every, names = len(runs) // _MOST_NAMES + 1, [runs[0].origin, *(run.trip.station for run in runs)]
    rotation = 90 if sum(map(len, names[::every])) > 60 else 0
    speeds.secondary_xaxis("top").set_ticks(stops_km[::every], names[::every], rotation=rotation)
    speeds.set(
        title=f"{course}: the run of least energy", ylabel="Speed (km/h)", ylim=(0, None), xlim=(0, stops_km[-1])
    )
    heights.set(xlabel="Distance (km)", ylabel="Height (m)")
    speeds.grid(axis="y")
    speeds.set_axisbelow(True)
    return figure


def energy_curves(
    course: str, curve: Sequence[Mapping[str, float]], marks: Mapping[str, tuple[float, float]]
) -> Figure:
    figure = new_figure(8, 4.2)
    axes, times_s = figure.subplots(), [row["time_s"] for row in curve]
    net, wheel = ([row[key] for row in curve] for key in ("net_energy_kwh", "energy_kwh"))
    axes.plot(times_s, net, color=colour(0), label="Least energy" if net == wheel else "Least net energy")
    if net != wheel:
        axes.plot(times_s, wheel, color=colour(0), linestyle=":", label="The same runs, at the wheel")
    for (name, point), (marker, shade, size) in zip(marks.items(), _MARKERS, strict=False):
        axes.plot(*point, marker, color=shade, markersize=size, markeredgewidth=2, label=name)
    axes.set(title=f"{course}: energy against running time", xlabel="Running time without dwells (s)")
    axes.set(ylabel="Energy (kWh)", ylim=(min(0, *net), None))
    axes.grid()
    axes.legend()
    return figure
