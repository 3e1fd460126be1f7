"""Finds a policy by what the user typed: `name[:key=value,...]`, a TOML file, or `file.py[:Class][:key=value,...]`."""

import hashlib
import re
import sys
import tomllib
import traceback
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, Self
from uuid import uuid4

from otbridge.engine.policy.base import Parameters, Policy
from otbridge.engine.policy.source_files import PolicyFiles, forget_edited_modules
from otbridge.model.railway import Model
from otbridge.support.errors import InputError, suggestion
from otbridge.support.files import read_text, read_toml

ENTRY_POINT_GROUP = "otbridge.policies"
_MAX_SOURCE_BYTES = 4 * 2**20
_FILE_SPEC = re.compile(
    r"(?![\w-]+:\s*[\w-]+\s*=)"  # that is a policy's name, with a parameter that may name a file
    r"(?P<file>.+?\.py)(?::(?P<name>\w+)(?=:|$))?(?::(?P<params>.*))?",
    re.IGNORECASE | re.DOTALL,
)


@cache
def installed_policies() -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group=ENTRY_POINT_GROUP), key=lambda each: each.name)}


def split_outside_brackets(text: str, separator: str) -> Iterator[str]:
    depth, quote, start = 0, "", 0
    for place, character in enumerate(text):
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character in "[]{}":
            depth += 1 if character in "[{" else -1
        elif character == separator and depth == 0:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def _value(text: str) -> Any:
    if text[:1] not in ("[", "{", '"', "'"):
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        if text[0] == "[" and text[-1] == "]" and "{" not in text:  # a shell has removed the quotes
            return [item.strip() for item in text[1:-1].split(",")]
        raise InputError(
            f"{text[:80]} is not a TOML value. Long parameters are easier to give in a TOML file."
        ) from None


def _parameters(text: str) -> dict[str, Any]:
    found = {}
    for item in filter(str.strip, split_outside_brackets(text, ",")):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"'{item}' is not a parameter; write key=value, and decimals with a point.")
        found[_normalised(key)] = _value(value.strip())
    return found


def _normalised(key: str) -> str:
    return key.strip().lower().replace("-", "_")


@dataclass(frozen=True)
class PolicySpec:
    """All that is needed to make a policy, a user's source code included, so that it can travel to another machine."""

    name: str
    params: Mapping[str, Any] = field(default_factory=dict)
    file: str | None = None
    source: str | None = None

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> Self:
        text = text.strip()
        if match := _FILE_SPEC.fullmatch(text):
            path = folder / match["file"]
            return cls(
                match["name"] or "", _parameters(match["params"] or ""), str(path), read_text(path, _MAX_SOURCE_BYTES)
            )._with_fresh_modules()
        if text.lower().endswith(".toml") and "=" not in text:
            return cls._from_toml(folder / text)
        name, _, params = text.partition(":")
        return cls(name.strip(), _parameters(params))._with_fresh_modules()

    def _with_fresh_modules(self) -> Self:
        if forget_edited_modules(self._files_of_code_and_parameters()):
            _class_in_file.cache_clear()
        return self

    def _files_of_code_and_parameters(self, own_package: str = "") -> PolicyFiles:
        files = PolicyFiles(own_package)
        if self.source is not None:
            files.add_source(self.source, Path(self.file or "").resolve().parent)
        files.add_parameters(self.params)
        return files

    def other_files(self) -> dict[str, str]:
        """The digest of each of the user's files that its results depend on, besides its own source."""
        module = "" if self.source is not None else self.policy_class().__module__
        files = self._files_of_code_and_parameters(module.partition(".")[0])
        files.add_module(module, Path())
        return files.digests()

    @classmethod
    def _from_toml(cls, path: Path) -> Self:
        tables = {_normalised(key): value for key, value in read_toml(path).items()}
        name = tables.pop("policy", None) or tables.pop("name", None)
        if not isinstance(name, str) or name.lower().endswith(".toml"):
            raise InputError(f'{path}: needs a line that names the policy, such as: policy = "overtake".')
        nested = tables.pop("params", {})
        tables |= nested if isinstance(nested, dict) else {"params": nested}
        spec = cls.parse(name, path.parent).with_params(tables)
        return replace(spec, file=spec.file or str(path))

    def with_params(self, params: Mapping[str, Any]) -> Self:
        return replace(self, params={**self.params, **{_normalised(key): value for key, value in params.items()}})

    def policy_class(self) -> type[Policy]:
        if self.source is not None:
            return _class_in_file(self.file or "", self.source, self.name)
        installed = installed_policies()
        point = next((each for name, each in installed.items() if _normalised(name) == _normalised(self.name)), None)
        if point is None:
            hint = suggestion(self.name, installed) or " `otbridge policies` lists them."
            place = f"{self.file}: " if self.file else ""
            raise InputError(f"{place}There is no policy '{self.name}'.{hint}")
        try:
            loaded = point.load()
        except Exception as error:
            raise InputError(f"Policy {point.name} ({point.value}) cannot be loaded: {error!r}.") from None
        if not (isinstance(loaded, type) and issubclass(loaded, Policy)):
            raise InputError(f"Policy {point.name} ({point.value}) is not a subclass of otbridge.Policy.")
        return loaded

    def create(self, model: Model | None = None) -> Policy:
        """The model's `[policies.NAME]` table supplies the parameters that are not given."""
        policy_class = self.policy_class()
        defaults = model.policies.get(policy_class.name, {}) if model else {}
        for key in policy_class.not_from_models.intersection(map(_normalised, defaults)):
            raise InputError(f"The model may not set '{key}' for {policy_class.name}. Give it with the policy instead.")
        try:
            return policy_class(**{_normalised(key): value for key, value in defaults.items()} | dict(self.params))
        except InputError as error:
            raise InputError(f"{self.file}: {error}" if self.file else str(error)) from None
        except Exception as error:
            raise InputError(
                f"{_place(error, self.file or self.name)}: the policy cannot be created: {error!r}."
            ) from None


def _place(error: BaseException, file: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    line = error.lineno if isinstance(error, SyntaxError) and error.filename == file else next(reversed(lines), None)
    return f"{file}, line {line}" if line else file


@cache
def _class_in_file(file: str, source: str, name: str) -> type[Policy]:
    module = ModuleType("otbridge_user_policy_" + hashlib.sha256(source.encode()).hexdigest()[:12])
    module.__file__ = file
    sys.modules[module.__name__] = module  # dataclasses and pydantic look their classes' modules up
    folder = str(Path(file).resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # so that it can import its neighbours, as a script could
    try:
        exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{_place(error, file)}: {type(error).__name__}: {getattr(error, 'msg', error)}") from None
    defined = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Policy) and value.__module__ == module.__name__
    }
    if name in defined or (not name and len(defined) == 1):
        return defined[name or next(iter(defined))]
    if not defined:
        raise InputError(f"{file}: defines no subclass of otbridge.Policy.")
    hint = suggestion(name, defined) or f" Name one of {', '.join(defined)}, as in {file}:{next(iter(defined))}."
    problem = f"has no policy {name}" if name else "defines several policies"
    raise InputError(f"{file}: {problem}.{hint}")


class GivenPolicy(PolicySpec):
    """A class or an object of the running program. It cannot be sent to a worker, and matches no stored result."""

    given: Policy | type[Policy]

    @classmethod
    def of(cls, given: Policy | type[Policy]) -> Self:
        params = getattr(given, "params", None)
        stated = params.model_dump(mode="json", exclude_unset=True) if isinstance(params, Parameters) else {}
        spec = cls(given.name, stated, "a program's own object", f"# {uuid4()}")
        object.__setattr__(spec, "given", given)
        return spec

    def policy_class(self) -> type[Policy]:
        return self.given if isinstance(self.given, type) else type(self.given)

    def create(self, model: Model | None = None) -> Policy:
        return self.given if isinstance(self.given, Policy) else super().create(model)


OnePolicy = Policy | type[Policy] | str
Policies = OnePolicy | Iterable[OnePolicy]


def specs_of(policies: Policies) -> list[PolicySpec]:
    specs: list[PolicySpec] = []
    listed = policies if isinstance(policies, Iterable) and not isinstance(policies, str | Policy) else [policies]
    for each in listed:
        if isinstance(each, Policy) or (isinstance(each, type) and issubclass(each, Policy)):
            specs.append(GivenPolicy.of(each))
        elif not isinstance(each, str):
            raise InputError(f"{each!r} is no policy. Give a name, a subclass of otbridge.Policy, or an object of one.")
        elif each != "none":
            specs.append(PolicySpec.parse(each))
    return specs
