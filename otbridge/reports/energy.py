"""The least energy of one course, as tables, figures and a page."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from otbridge.model.railway import Model
from otbridge.model.trains import Course
from otbridge.planning.driving.advice_rows import advice_rows
from otbridge.planning.driving.course import legs_of, share_running_time
from otbridge.planning.driving.profile import SpeedProfile
from otbridge.reports.energy_figures import energy_curves, speed_profiles
from otbridge.reports.page import Page, TextTable
from otbridge.support.errors import InputError
from otbridge.support.spreadsheet import write_csv
from otbridge.support.tabular import Rows, Tabular

_FLOOR_KMH = 20.0
_CURVE_SHARES = (0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.15, 0.2)
_ROUNDING_S = 1.0  # a timetable has whole seconds


class EnergyAdvice(Tabular):
    """How a course is driven on the least energy, when it has the railway to itself."""

    def __init__(self, model: Model, course: Course, running_time_s: float | None, slack_percent: float | None) -> None:
        self._course, self._runs = course, list(legs_of(model, course, _FLOOR_KMH))
        self._fastest = [run.fastest for run in self._runs]
        least_s, planned_s = _total(self._fastest, "time_s"), [run.planned_s for run in self._runs]
        self._planned = None if None in planned_s else [run.within(run.planned_s or 0) for run in self._runs]
        self._is_by_the_timetable = running_time_s is None and slack_percent is None
        if running_time_s is None and slack_percent is None:
            if self._planned is None:
                raise InputError(f"Course '{course.id}' lacks planned times. Give --running-time or --slack-percent.")
            running_time_s = sum(time_s or 0 for time_s in planned_s)
            if 0 < least_s - running_time_s < _ROUNDING_S:
                running_time_s = least_s
        self.running_time_s: float = running_time_s or least_s * (1 + (slack_percent or 0) / 100)
        """The running time of all legs together, without the dwells."""
        try:
            self._best = share_running_time(self._runs, self.running_time_s)
        except InputError as error:
            raise InputError(f"Course '{course.id}': {error}") from None
        self._advised = self._planned if self._is_by_the_timetable and self._planned else self._best

    def __repr__(self) -> str:
        return f"<EnergyAdvice for {self._course.id}: {_total(self._advised, 'energy_kwh'):.1f} kWh>"

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        return {"legs": self._legs, "advice": self._advice, "curve": self._curve}

    def _profiles_by_name(self) -> dict[str, list[SpeedProfile] | None]:
        return {"flat_out": self._fastest, "timetable": self._planned, "best": self._best}

    def _legs(self) -> Iterator[dict[str, Any]]:
        for number, run in enumerate(self._runs):
            row: dict[str, Any] = {"from": run.origin, "to": run.trip.station, "length_m": round(run.trip.length_m)}
            for name, profiles in self._profiles_by_name().items():
                row |= _totals(name, profiles[number : number + 1] if profiles else None)
            yield row | {"timetable_s": run.planned_s}

    def _advice(self) -> Iterator[dict[str, Any]]:
        for run, profile in zip(self._runs, self._advised, strict=True):
            yield from advice_rows(run, profile)

    def _curve(self) -> Iterator[dict[str, Any]]:
        least_s = _total(self._fastest, "time_s")
        reach = max(1.0, 1.25 * (self.running_time_s / least_s - 1) / _CURVE_SHARES[-1])
        for share in _CURVE_SHARES:
            profiles = share_running_time(self._runs, least_s * (1 + share * reach))
            yield {key: round(_total(profiles, key), 2) for key in ("time_s", "energy_kwh", "net_energy_kwh")}

    def as_json(self) -> dict[str, Any]:
        """The totals, and every table."""
        totals: dict[str, float | None] = {}
        for name, profiles in self._profiles_by_name().items():
            totals |= _totals(name, profiles)
        return {"course": self._course.id, **totals, **{name: self.rows(name) for name in self._tables()}}

    def _headline(self) -> list[str]:
        return self.findings()

    def findings(self) -> list[str]:
        """The result in a few sentences."""
        least_s, most_kwh = _total(self._fastest, "time_s"), _total(self._fastest, "net_energy_kwh")

        def energy(profiles: Sequence[SpeedProfile]) -> str:
            wheel, net = _total(profiles, "energy_kwh"), _total(profiles, "net_energy_kwh")
            text = f"{wheel:.1f} kWh at the wheel"
            if abs(net - wheel) > 0.05:
                text += f" and {net:.1f} kWh net"
            if profiles is not self._fastest and most_kwh > 0:
                text += f", {100 * (1 - net / most_kwh):.0f} % less"
            return text

        lines = [f"Flat out, {self._course.id} runs for {least_s:.0f} s, and uses {energy(self._fastest)}."]
        if self._planned:
            lines.append(f"Within the timetable's running times it needs {energy(self._planned)}.")
        slack_s = self.running_time_s - least_s
        lines.append(f"With {slack_s:.0f} s of slack shared best among its legs, it needs {energy(self._best)}.")
        for run in self._runs:
            if run.planned_s is not None and run.planned_s < run.fastest.time_s - _ROUNDING_S:
                lines.append(
                    f"{run.name}: the timetable's {run.planned_s:.0f} s cannot be met. The train needs "
                    f"{run.fastest.time_s:.0f} s, and is taken to run flat out."
                )
        return lines

    def leg_table(self) -> TextTable:
        columns = {
            "length_m": "Length (m)",
            "flat_out_s": "Flat out (s)",
            "timetable_s": "Timetable (s)",
            "best_s": "Best share (s)",
            "flat_out_net_kwh": "Flat out (kWh)",
            "timetable_net_kwh": "Timetable (kWh)",
            "best_net_kwh": "Best share (kWh)",
        }

        def cell(key: str, value: float | None) -> str:
            if value is None:
                return "-"
            return f"{value:.1f}" if key.endswith("kwh") else f"{value:.0f}"

        rows = [[row["from"], row["to"], *(cell(key, row[key]) for key in columns)] for row in self._legs()]
        return ["From", "To", *(f">{title}" for title in columns.values())], rows

    def plot_speeds(self) -> Figure:
        """The advised speed profile, beside the limits and the run flat out, over the height of the line."""
        return speed_profiles(self._course.id, self._runs, self._advised)

    def plot_curve(self) -> Figure:
        """The least energy against the running time."""
        marks = {"Flat out": self._fastest, "By the timetable": self._planned, "Slack shared best": self._best}
        points = {
            name: (_total(profiles, "time_s"), _total(profiles, "net_energy_kwh"))
            for name, profiles in marks.items()
            if profiles
        }
        return energy_curves(self._course.id, self.rows("curve"), points)

    def write_advice(self, path: str | Path, *, decimal_comma: bool | None = None) -> Path:
        """The table `advice`, as CSV."""
        rows = self.rows("advice")
        write_csv(Path(path), list(rows[0]), (list(row.values()) for row in rows), decimal_comma)
        return Path(path)

    def write_report(self, path: str | Path, *, pictures: str | None = None) -> Path:
        """An HTML page with the findings, both figures and the tables."""
        page = Page(f"Least energy: {self._course.id}", pictures)
        page.text("\n".join(self.findings()), key=True)
        times = "the timetable's running times" if self._is_by_the_timetable else "the best share of the slack"
        page.heading("Speed profile")
        page.figure(self.plot_speeds(), f"The run of least energy, for {times}.", "speeds")
        page.heading("Energy against running time")
        page.figure(self.plot_curve(), "At each point, the slack is shared best among the legs.", "curve")
        page.heading("Slack by leg")
        page.text("Running times leave out the dwells. Energies are net.")
        page.table(*self.leg_table())
        page.heading("Advice")
        keys = ("from", "to", "action", "position_m", "time_s", "speed_kmh", "route", "route_offset_m")
        titles = ["From", "To", "Action", ">At (m)", ">After (s)", ">Speed (km/h)", "Route", ">Offset (m)"]
        page.table(titles, ([row[key] for key in keys] for row in self._advice()))
        return page.save(Path(path))


def _total(profiles: Sequence[SpeedProfile], quantity: str) -> float:
    return float(sum(getattr(profile, quantity) for profile in profiles))


def _totals(name: str, profiles: Sequence[SpeedProfile] | None) -> dict[str, float | None]:
    keys = {f"{name}_s": "time_s", f"{name}_kwh": "energy_kwh", f"{name}_net_kwh": "net_energy_kwh"}
    return {key: round(_total(profiles, quantity), 2) if profiles else None for key, quantity in keys.items()}
