"""The arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from otbridge.support.clock import parse_time
from otbridge.support.errors import InputError
from otbridge.transport import address

if TYPE_CHECKING:
    from otbridge.model.railway import Model

DISPATCHER, OPENTRACK = address.DISPATCHER, address.OPENTRACK
_MODEL_HELP = "A TOML file, or the name of a bundled scenario such as pardubice."

ModelArgument = Annotated[str, Argument(metavar="MODEL", help=_MODEL_HELP)]
ModelOption = Annotated[str | None, Option("--model", metavar="MODEL", help=_MODEL_HELP)]
Policies = Annotated[
    list[str] | None,
    Option("--policy", metavar="POLICY", help="name, name:key=value,..., a TOML file or file.py[:Class]. May repeat."),
]
Listen = Annotated[str, Option(metavar="HOST:PORT", help="Where to listen.")]
OpenTrack = Annotated[str, Option(metavar="HOST:PORT", help="Where OpenTrack takes commands.")]
Record = Annotated[Path | None, Option(metavar="FILE", help="Record every message; gzipped if FILE ends in .gz.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a file that exists.")]
Output = Annotated[Path, Option("--output", "-o", metavar="MODEL.toml", help="The model file to write.")]
Seed = Annotated[int, Option(min=0, help="The delay scenario; 0 means no random delays.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
Once = Annotated[bool, Option("--once", help="Exit after one run.")]
KeepOpen = Annotated[bool, Option("--keep-open", help="Send all events on one connection.")]
Console = Annotated[
    str | None, Option(metavar="[HOST:]PORT", help="Serve the console there; on loopback, unless HOST says otherwise.")
]
ConsoleToken = Annotated[
    str | None, Option(envvar="OTBRIDGE_CONSOLE_TOKEN", help="Default: none on loopback, else a random one.")
]
SaveModel = Annotated[
    Path | None, Option(metavar="FILE", help="Where the console's editors save. Default: a new NAME-edited.toml.")
]
Dime = Annotated[bool, Option("--dime", help="Wrap what is sent in DIME.")]
Tick = Annotated[float, Option(metavar="SECONDS", help="Simulated time between the policies' decisions.")]
Advisory = Annotated[bool, Option("--advisory", help="Log the decisions, but send nothing that changes the run.")]
CodePage = Annotated[str, Option(help="How to read text that is not UTF-8.")]
RouteMode = Annotated[
    str | None, Option(metavar="automatic|allowed|reserved", help="In place of the model's route mode.")
]
Quirks = Annotated[
    list[str] | None, Option(metavar="NAME,...", help="Make the simulator another OpenTrack; see `otbridge quirks`.")
]
Engine = Annotated[
    str | None, Option(metavar="bundled|sumo", help="The simulator. SUMO needs the extra `sumo`. Default: bundled.")
]
ResultsFolder = Annotated[
    Path | None, Option(metavar="DIR", help="For results. Default: in otbridge-results, named after the inputs.")
]
Line = Annotated[
    str | None,
    Option(help="What the train graph shows: a line, a course, or stations such as A,C. Default: all that fits."),
]
Pictures = Annotated[str | None, Option(metavar="png|svg|pdf", help="Save each figure as a file too.")]
Workers = Annotated[int | None, Option(min=1, help="How many local processes. Default: one for each core.")]
Cluster = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
DecimalComma = Annotated[
    bool | None, Option("--decimal-comma/--decimal-point", help="For CSV. Default: as this system writes numbers.")
]


def model_with_mode(source: str | None, route_mode: str | None) -> "Model | None":
    from otbridge.api import load_model

    model = None if source is None else load_model(source)
    if route_mode is None:
        return model
    if model is None:
        raise InputError("--route-mode needs --model, which says what routes there are.")
    return model.with_route_mode(route_mode)


def simulable_model(source: str, route_mode: str | None = None) -> "Model":
    from otbridge.model.validate import require_simulable

    model = model_with_mode(source, route_mode)
    assert model is not None
    require_simulable(model, source)
    return model


def time_of(flag: str, text: str | None) -> float | None:
    """The time that was given for a flag, in seconds since midnight."""
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}.") from None


def refuse_to_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or add --overwrite.")
