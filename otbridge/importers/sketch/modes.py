"""What a sketch takes to be usual for a railway, a metro and a tramway."""

from typing import NamedTuple

from otbridge.importers.draft import Draft


class Mode(NamedTuple):
    train_m: float
    acceleration_ms2: float
    braking_ms2: float
    speed_kmh: float
    """The speed at which running times are turned into distances."""
    dwell_s: float
    throat_m: float
    margin_s: float
    """For how long a station track is taken before a train arrives, and after it has left."""


MODES = {
    "rail": Mode(
        train_m=150, acceleration_ms2=1.0, braking_ms2=0.7, speed_kmh=80, dwell_s=20, throat_m=100, margin_s=45
    ),
    "metro": Mode(
        train_m=100, acceleration_ms2=1.2, braking_ms2=1.0, speed_kmh=60, dwell_s=15, throat_m=40, margin_s=25
    ),
    "tram": Mode(train_m=30, acceleration_ms2=1.3, braking_ms2=1.2, speed_kmh=35, dwell_s=10, throat_m=15, margin_s=15),
}
_TONNES_PER_M, _KW_PER_T = 2.0, 20.0
_MOST_KN, _MOST_KW = 600, 9000


def complete_stock(draft: Draft) -> None:
    """Give each course rolling stock that lacks nothing but its top speed."""
    for course in draft.courses.values():
        mode = draft.modes.get(course.get("category", ""), "rail")
        name = course.setdefault("rolling_stock", mode)
        stock, usual = draft.rolling_stock.setdefault(name, {}), MODES[mode]
        length_m = stock.get("length_m", usual.train_m)
        mass_t = stock.get("mass_t", max(round(_TONNES_PER_M * length_m), 1))
        wanted = {"length_m": length_m, "mass_t": mass_t}
        if not stock.get("tractive_effort_kmh_n"):
            wanted["max_effort_kn"] = max(round(min(1.1 * usual.acceleration_ms2 * mass_t, _MOST_KN)), 1)
            wanted["power_kw"] = max(round(min(_KW_PER_T * mass_t, _MOST_KW)), 1)
        if missing := {key: figure for key, figure in wanted.items() if key not in stock}:
            if "braking_ms2" not in stock:
                missing["braking_ms2"] = usual.braking_ms2
            stock |= missing
            listed = ", ".join(f"{key} = {figure:g}" for key, figure in missing.items())
            draft.assumed.append(f"Rolling stock '{name}' has {listed}.")
