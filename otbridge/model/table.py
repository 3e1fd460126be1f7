"""The base of everything that people write as a TOML table: models, parameters, experiments."""

from collections.abc import Mapping
from functools import cache
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationError, model_validator

from otbridge.clock import format_time, parse_time
from otbridge.errors import InputError, explain, suggestion


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


Clock = Annotated[
    float,
    BeforeValidator(parse_time),
    PlainSerializer(lambda seconds: format_time(seconds) if seconds == int(seconds) else seconds, when_used="json"),
]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(min_length=1, max_length=300, pattern=r"^[^\x00-\x1f]*$")]
Names = Annotated[tuple[Name, ...], BeforeValidator(_listed)]
ANY_CASE = BeforeValidator(_lower)


class Table(BaseModel):
    """Keys may be in any letter case; one that is not known is refused, with the nearest that is."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        defer_build=True,
    )

    @classmethod
    def of(cls, tables: Mapping[str, Any], source: str) -> Self:
        """Raises InputError, naming the source, the key and the cause."""
        try:
            return cls.model_validate(dict(tables))
        except ValidationError as error:
            raise InputError(f"{source}: {explain(error)}") from None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        known = _keys(cls)
        if not isinstance(given, dict) or given.keys() <= known:
            return given
        table = {}
        for key, value in given.items():
            plain = key.strip().lower().replace("-", "_")
            if plain not in known:
                hint = suggestion(plain, known) or f" The keys are: {', '.join(sorted(known)) or 'none'}."
                raise ValueError(f"there is no key '{key}'.{hint}")
            if plain in table:
                raise ValueError(f"the key '{plain}' is given twice")
            table[plain] = value
        return table


@cache
def _keys(table: type[Table]) -> frozenset[str]:
    return frozenset(table.model_fields)
