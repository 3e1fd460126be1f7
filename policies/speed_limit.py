"""Temporary speed limits, after Štěpánek (2019), section 4.2.3."""

from typing import Self

from pydantic import Field, model_validator

from otbridge import Clock, Control, Group, InputError, Model, Policy, Traffic, Where

_HALF_A_DAY_S = 12 * 3600  # an end that is more than this before the start is taken to be after midnight


class Limit(Where):
    """One speed limit. `Where` has the keys that give its stretch."""

    speed_kmh: float | None = Field(None, ge=0, description="The limit. It never raises the line's own.")
    train: str | None = Field(None, description="The train that it applies to. Default: all.")
    start: Clock | None = Field(None, description="From when. Default: the start of the run.")
    end: Clock | None = Field(None, description="Until when. Default: the end of the run.")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.is_given != (self.speed_kmh is not None):
            raise ValueError("a limit needs speed_kmh and a stretch")
        if self.start is not None and self.end is not None and 0 <= self.start - self.end <= _HALF_A_DAY_S:
            raise ValueError("end must be after start; write 25:00 for one o'clock on the next day")
        return self


class SpeedLimitParameters(Limit):
    limits: tuple[Limit, ...] = Field((), description="Further limits, each with the keys above.")


class SpeedLimit(Policy):
    """Limits the speed over stretches of track, for one train or all."""

    name = "speed-limit"
    needs_groups = (Group.TRAIN,)
    Params = SpeedLimitParameters

    def prepare(self, model: Model) -> None:
        limits = [limit for limit in (self.params, *self.params.limits) if limit.is_given]
        if not limits:
            raise InputError("it needs a limit, as in speed-limit:speed_kmh=60,from_km=2,to_km=4.")
        for limit in limits:
            model.require(train=limit.train, station=limit.station)
            model.require(station=limit.to_station)
        self._limits = [(limit, limit.locate(model, limit.train)) for limit in limits]

    def on_start(self, traffic: Traffic, control: Control) -> None:
        for limit, stretches in self._limits:
            for stretch in stretches:
                where = f"from {stretch.start_offset_m:g} m in {stretch.start_route}"
                reason = f"a limit of {limit.speed_kmh:g} km/h is set {where}"
                control.limit_speed(
                    stretch, limit.speed_kmh or 0, reason=reason, train=limit.train, start=limit.start, end=limit.end
                )
