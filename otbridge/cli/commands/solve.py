"""`otbridge solve`."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from otbridge.cli.shared import options
from otbridge.support.errors import InputError, OtbridgeError

if TYPE_CHECKING:
    from otbridge.planning import Problem, Progress

_LINE_EVERY_S = 5.0


def solve(
    problem: Annotated[Path, Argument(metavar="PROBLEM.json[.gz]", help="A problem in DISPLIB's format.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="SOLUTION.json", help="Where to write the solution.")
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For the search. Ctrl-C ends it earlier.")] = 60,
    seed: Annotated[int, Option(min=0, help="For the search's random choices.")] = 0,
    start: Annotated[Path | None, Option(metavar="SOLUTION.json", help="Begin with this solution's orders.")] = None,
    workers: Annotated[int | None, Option(min=1, max=256, help="How many threads. Default: one for each core.")] = None,
    check: Annotated[
        Path | None, Option(metavar="SOLUTION.json", help="Solve nothing, but check anyone's solution.")
    ] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Solve a train dispatching problem of DISPLIB, or check a solution."""
    from otbridge import planning
    from otbridge.cli.shared.printing import print_json, printable
    from otbridge.planning.scheduling.displib import write_json

    if (check is None) == (output is None):
        raise InputError("Give either -o SOLUTION.json to solve the problem, or --check SOLUTION.json.")
    if not 0 < time_limit < float("inf"):
        raise InputError("--time-limit must be a number of seconds above zero.")
    if output is not None:
        _require_writable(output, problem, overwrite)
    instance = planning.read_problem(problem)
    _warn_of_double_costs(instance, problem)
    if output is None:
        return _check(instance, check or Path(), json)
    started, given = monotonic(), planning.read_solution(start) if start else None
    with _showing_progress() as (show, last_progress):
        solution = planning.solve(
            instance, time_limit_s=time_limit, seed=seed, start=given, workers=workers, on_progress=show
        )
    if solution is None:
        raise OtbridgeError(f"{problem}: no solution was found, so nothing is written. There may be one all the same.")
    write_json(output, solution)
    value, lower_bound = solution["objective_value"], last_progress[-1].least if last_progress else 0
    if json:
        document = {"objective_value": value, "feasible": True, "lower_bound": lower_bound, "solution": str(output)}
        return print_json(document | {"seconds": round(monotonic() - started, 2)})
    how_good = (
        "No solution is better." if value <= lower_bound else f"The trains would cost {lower_bound} if each ran alone."
    )
    return print(printable(f"Wrote {output}, checked, with the objective value {value}. {how_good}"))


def _require_writable(output: Path, problem: Path, overwrite: bool) -> None:
    """Check the output before the search, so that the search is not wasted. An older solution may be replaced."""
    from otbridge.planning import read_solution

    if output.is_dir() or (output.exists() and problem.exists() and output.samefile(problem)):
        raise InputError(f"{output} is {'a folder' if output.is_dir() else 'the problem itself'}. Choose another name.")
    try:
        if output.exists() and output.stat().st_size and not overwrite:
            read_solution(output)
    except InputError:
        raise InputError(f"{output} exists, and is no solution. Choose another name, or add --overwrite.") from None


def _warn_of_double_costs(problem: "Problem", path: Path) -> None:
    from otbridge.support.log import log

    seen = set()
    for key in ((component["train"], component["operation"]) for component in problem["objective"]):
        if key in seen:
            log.warning(
                f"{path}: train {key[0]}, operation {key[1]} has several objective components. They are added up, "
                "but DISPLIB's own checker counts only the last."
            )
            return
        seen.add(key)


def _check(problem: "Problem", path: Path, json: bool) -> None:
    from otbridge import planning
    from otbridge.cli.shared.printing import print_json, printable

    solution = planning.read_solution(path)
    try:
        value = planning.check_solution(problem, solution)
    except planning.Infeasible as error:
        if json:
            print_json({"feasible": False, "reason": str(error)})
        raise OtbridgeError(printable(f"{path} is not feasible. {error}")) from None
    stated = solution.get("objective_value", value)
    if json:
        print_json({"feasible": True, "objective_value": value, "stated_value": stated})
    if stated != value:
        raise OtbridgeError(f"{path} is feasible, but its objective value is {value}, not {stated} as it says.")
    if not json:
        print(printable(f"{path} is feasible, with the objective value {value}."))


@contextmanager
def _showing_progress() -> Iterator[tuple[Callable[["Progress"], bool], list["Progress"]]]:
    """Yields the solver's callback, and a list with the last report. Once the search runs, Ctrl-C only ends that."""
    from otbridge.cli.shared.printing import progress_bar

    last_progress: list[Progress] = []
    interrupted, printed_at = threading.Event(), -_LINE_EVERY_S

    def interrupt(*_: object) -> None:
        if not last_progress or interrupted.is_set():
            raise KeyboardInterrupt
        interrupted.set()

    def show(progress: "Progress") -> bool:
        nonlocal printed_at
        last_progress[:] = [progress]
        text = "No solution yet" if progress.best is None else f"Best so far: {progress.best}"
        bar.update(task, completed=progress.share, total=1, description=text)
        if not bar.console.is_terminal and monotonic() - printed_at > _LINE_EVERY_S:
            printed_at = monotonic()
            print(f"{text} ({progress.share:.0%} done)", file=sys.stderr, flush=True)
        return interrupted.is_set()

    previous_handler = signal.signal(signal.SIGINT, interrupt)
    try:
        with progress_bar() as bar:
            task = bar.add_task("Loading the solver; the first time, that takes 20 s", total=None)
            yield show, last_progress
    finally:
        signal.signal(signal.SIGINT, previous_handler)
