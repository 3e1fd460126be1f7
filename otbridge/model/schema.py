"""The base of everything that people write as a TOML table: models, parameters, experiments."""

from collections.abc import Mapping
from enum import EnumType
from functools import cache
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    model_validator,
)

from otbridge.support.clock import DAY_S, LONGEST_S, format_time, parse_time
from otbridge.support.errors import InputError, explain, suggestion


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


def _within_the_limit(seconds: float) -> float:
    if seconds > LONGEST_S:
        raise ValueError(f"{seconds:g} s is past the limit of {LONGEST_S // DAY_S} days ({LONGEST_S} s)")
    return seconds


Clock = Annotated[
    float,
    AfterValidator(_within_the_limit),
    BeforeValidator(parse_time),
    PlainSerializer(lambda seconds: format_time(seconds) if seconds == int(seconds) else seconds, when_used="json"),
]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]
Duration = Annotated[float, Field(ge=0), AfterValidator(_within_the_limit)]
Name = Annotated[str, Field(min_length=1, max_length=300, pattern=r"^[^\x00-\x1f]*$")]
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list)]


class Schema(BaseModel):
    """Keys and choices may be in any letter case. An unknown key is refused, and a similar one is suggested."""

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        defer_build=True,
    )

    @classmethod
    def of(cls, tables: Mapping[str, Any], source: str) -> Self:
        """Validate the tables. Raises InputError, naming the source, the key and the cause."""
        try:
            return cls.model_validate(dict(tables))
        except ValidationError as error:
            raise InputError(f"{source}: {explain(error)}") from None

    @model_validator(mode="before")
    @classmethod
    def _normalise_spelling(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known, choices = _keys_and_choices(cls)
        table = given if given.keys() <= known else _with_normal_keys(given, known)
        for key, words in choices.items():
            if isinstance(value := table.get(key), str) and value not in words.values():
                table = table | {key: words.get(value.strip().casefold(), value)}
        return table


def _with_normal_keys(given: dict[str, Any], known: frozenset[str]) -> dict[str, Any]:
    table = {}
    for key, value in given.items():
        normal = key.strip().lower().replace("-", "_")
        if normal not in known:
            hint = suggestion(normal, known) or f" The keys are: {', '.join(sorted(known)) or 'none'}."
            raise ValueError(f"there is no key '{key}'.{hint}")
        if normal in table:
            raise ValueError(f"the key '{normal}' is given twice")
        table[normal] = value
    return table


def _choices(annotation: Any) -> list[str]:
    """The choices that a type offers."""
    if get_origin(annotation) is Literal:
        return [word for word in get_args(annotation) if isinstance(word, str)]
    if isinstance(annotation, EnumType):
        return [str(word) for word in list[Any](annotation)]
    return [word for part in get_args(annotation) for word in _choices(part)]


@cache
def _keys_and_choices(schema: type[Schema]) -> tuple[frozenset[str], dict[str, dict[str, str]]]:
    """The schema's keys; and for each key that offers choices, those choices by their case-folded spelling."""
    choices = {}
    for key, field in schema.model_fields.items():
        if words := _choices(field.annotation):
            choices[key] = {word.casefold(): word for word in words}
    return frozenset(schema.model_fields), choices
