"""`otbridge problem`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def problem(
    model: options.ModelArgument,
    at: Annotated[str, Option(metavar="TIME", help="The moment of the run.")],
    output: Annotated[Path, Option("--output", "-o", metavar="PROBLEM.json[.gz]", help="The key goes beside it.")],
    log: Annotated[Path | None, Option(metavar="LOG", help="The run. Default: one of the simulator.")] = None,
    seed: options.Seed = 0,
    horizon: Annotated[float, Option(min=0, metavar="SECONDS", help="Trains that start this soon are in it.")] = 1800,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Write out the dispatching problem at one moment of a run or a log, in DISPLIB's format."""
    from otbridge import api, planning
    from otbridge.cli.shared.printing import print_json, printable

    options.refuse_to_overwrite(output, overwrite)
    railway = options.simulable_model(model)
    time = railway.run_times.placed(options.time_of("--at", at) or 0.0)
    posed, key = api.problem_at(railway, time, log=log, seed=seed, horizon_s=horizon)
    key_path = planning.write_problem(output, posed, key)
    trains, operations = len(posed["trains"]), sum(map(len, posed["trains"]))
    if json:
        return print_json({"problem": str(output), "key": str(key_path), "trains": trains, "operations": operations})
    return print(printable(f"Wrote {output}, with {trains} trains and {operations} operations, and {key_path}."))
