"""`otbridge rerun`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from otbridge.cli.shared import options


def rerun(
    results: Annotated[Path, Argument(metavar="DIR", help="The folder that `compare` wrote.")],
    arm: Annotated[str, Option(help="The arm's name, or its number from 1.")],
    seed: Annotated[int, Option(min=0, help="The replication's seed.")],
    record: options.Record = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Run one replication of an experiment again, from the model and policies stored with it."""
    from contextlib import nullcontext

    from otbridge.cli.shared.summary import print_summary
    from otbridge.experiments.store import Store, edited_files
    from otbridge.simulator.in_process import run_in_process
    from otbridge.simulator.quirks import parse_quirks
    from otbridge.support.errors import InputError, suggestion
    from otbridge.support.log import log
    from otbridge.transport.recording import Recorder

    with Store(results) as store:
        inputs = store.inputs
    numbers = {str(number + 1): number for number in range(len(inputs.arms))}
    numbers |= {stored.name: number for number, stored in enumerate(inputs.arms)}
    if arm not in numbers:
        raise InputError(f"{results}: there is no arm '{arm}'.{suggestion(arm, numbers)}")
    if inputs.simulator is None:
        raise InputError(f"{results}: these runs were not simulated here. Each has a recording already; replay that.")
    if inputs.files and (edited := edited_files(inputs.files, inputs.with_files().files)):
        log.warning(f"This run may differ from the stored one. Changed or not found: {'; '.join(edited)}.")
    engine = inputs.job(numbers[arm], seed).engine(estimates_energy=True)
    with Recorder(record, overwrite=overwrite) if record else nullcontext() as recorder:
        quirks = parse_quirks(inputs.quirks)
        summary = run_in_process(engine, seed, quirks=quirks, recorder=recorder, simulator=inputs.simulator)
    print_summary(summary, as_json=json)
