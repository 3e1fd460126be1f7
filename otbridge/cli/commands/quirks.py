"""`otbridge quirks`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from otbridge.cli.shared import options

if TYPE_CHECKING:
    from otbridge.experiments.quirk_trial import QuirkTrial
    from otbridge.model.railway import Model


def quirks(
    model: Annotated[
        str | None, Argument(metavar="[MODEL]", help="Try the policies on this model, against each quirk in turn.")
    ] = None,
    policy: options.Policies = None,
    only: Annotated[list[str] | None, Option("--quirks", metavar="NAME,...", help="Default: all.")] = None,
    replications: Annotated[int, Option("-n", "--replications", min=1, help="How many seeds for each quirk.")] = 3,
    seed: Annotated[int, Option(min=0, help="The first seed.")] = 1,
    route_mode: options.RouteMode = None,
    json: options.Json = False,
) -> None:
    """List the ways in which OpenTrack may differ from our guesses, or try a policy against each, and on SUMO."""
    import logging

    from otbridge.cli.shared.printing import counting, print_json, print_table
    from otbridge.simulator.quirks import MEANINGS, Quirk, parse_quirks
    from otbridge.support.errors import InputError

    chosen = [quirk for quirk in Quirk if not only or quirk in parse_quirks(only)]
    if model is None and not policy:
        if json:
            print_json({"quirks": [{"name": quirk.value, "meaning": MEANINGS[quirk]} for quirk in chosen]})
        else:
            print_table("Quirks", ["Name", "Meaning"], ((quirk, MEANINGS[quirk].replace("`", "")) for quirk in chosen))
        return
    if model is None or not policy:
        raise InputError("Give a model and a policy, as in: otbridge quirks pardubice --policy overtake")
    from otbridge.experiments.quirk_trial import BAD_VERDICTS, try_quirks

    loaded, seeds, trials = options.simulable_model(model, route_mode), range(seed, seed + replications), []
    on_sumo = not only and _runs_on_sumo(loaded)
    logging.getLogger("otbridge").setLevel(logging.CRITICAL)  # each trial's warnings are shown with it
    with counting("Quirks", on_interrupt="") as progress:
        for trial in try_quirks(loaded, policy, chosen, seeds, on_sumo=on_sumo):
            trials.append(trial)
            progress(len(trials), len(chosen) + (2 if on_sumo else 1))
    if json:
        print_json({"trials": [trial._asdict() for trial in trials]})
    else:
        _print_trials(trials, seeds)
    if any(trial.verdict in BAD_VERDICTS for trial in trials):
        raise Exit(1)


def _runs_on_sumo(model: "Model") -> bool:
    from otbridge.simulator.engines import Simulator, require_runnable
    from otbridge.support.errors import InputError
    from otbridge.support.log import log

    try:
        require_runnable(Simulator.SUMO, model, frozenset())
    except InputError as reason:
        log.info(f"There is no trial on SUMO. {reason}")
        return False
    return True


def _print_trials(trials: "list[QuirkTrial]", seeds: range) -> None:
    from otbridge.cli.shared.printing import print_list, print_table

    columns = ["Quirk", "Result", ">Against no policy (min)", ">Stuck trains", "Refuted"]
    rows = (
        (
            trial.quirk,
            trial.verdict,
            f"{trial.change_min:+.1f}",
            f"{trial.stuck_trains} ({trial.stuck_without_policy} with no policy)" if trial.stuck_trains else "0",
            ", ".join(trial.refuted),
        )
        for trial in trials
    )
    print_table(f"Weighted delay increment under each quirk, seeds {seeds[0]} to {seeds[-1]}", columns, rows)
    print_list("What the bridge said", [f"{trial.quirk}: {trial.warnings[0]}" for trial in trials if trial.warnings])
