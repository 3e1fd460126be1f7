"""Passes each of the replanner's problems to a solver: the bundled one, or a user's function or program."""

from __future__ import annotations

import contextlib
import json
import queue
import runpy
import subprocess
import tempfile
import threading
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import psutil
from pydantic import Field, PlainSerializer

from otbridge import Control, InputError, OtbridgeError, Parameters, planning

Function = Callable[[Any], Any]
_FREE_MODE_LIMIT_S = 0.5  # real seconds for the bundled solver while the simulation runs on
_STEPS_PER_OPERATION = 60  # so few are enough, since the search starts from the plan in force


class SolverParameters(Parameters):
    """The parameters of `reschedule` that choose and limit the solver."""

    effort: int = Field(50_000, ge=1, description="The most steps of the bundled solver's search, for each problem.")
    seed: int = Field(0, ge=0, description="For the solver and the shadow runs. It has nothing to do with the run's.")
    solver: Annotated[str | Function | None, PlainSerializer(lambda given: getattr(given, "__name__", given))] = Field(
        None, description="Your own function from a problem to a solution, or its place, as in mine.py:solve."
    )
    program: tuple[str, ...] = Field(
        (), description="Your own program and its arguments, with {problem}, {solution}, {key} and {seconds}."
    )
    deadline_s: float = Field(10, gt=0, le=86400, description="Real seconds in which your own solver must answer.")
    problems: str | None = Field(None, description="A folder into which each problem and its key are written.")


class Solvers:
    """Calls the solver that the parameters choose, and checks the answers of a user's solver."""

    def __init__(self, params: SolverParameters) -> None:
        if params.solver and params.program:
            raise InputError("give either solver or program, not both.")
        self._params = params
        self._function = _load_function(params.solver) if isinstance(params.solver, str) else params.solver
        self._is_bundled = not (self._function or params.program)
        self._thread: threading.Thread | None = None
        self.counts: dict[str, int] = {}
        if self._is_bundled:  # a trivial problem, so that the solver is compiled or loaded before the run
            planning.solve({"trains": [[{"successors": []}]], "objective": []}, effort=1, workers=1)

    def for_run(self, control: Control) -> Callable[[Any, Any, Any], Any]:
        """Reset the counts, and return the function that the replanner calls in this run."""
        self.counts = {"problems_solved": 0, "answers_refused": 0}
        return partial(self._solve, control)

    def _solve(
        self, control: Control, problem: planning.Problem, key: dict[str, Any], start: planning.Solution
    ) -> planning.Solution | None:
        """`key` says what the problem's numbers stand for, and `start` is the plan in force. None keeps that plan."""
        params = self._params
        if params.problems:
            name = f"problem-{key['time']:06.0f}-{self.counts['problems_solved'] + 1}.json"
            planning.write_problem(Path(params.problems) / name, problem, key)
        self.counts["problems_solved"] += 1
        if self._is_bundled:
            limit_s = _FREE_MODE_LIMIT_S if control.runs_free else None
            operations = sum(map(len, problem["trains"]))
            effort = min(params.effort, _STEPS_PER_OPERATION * operations + 1)
            return planning.solve(
                problem, effort=effort, time_limit_s=limit_s, seed=params.seed, start=start, workers=1
            )
        try:
            answer = self._ask_function(self._function, problem) if self._function else self._ask_program(problem, key)
            planning.check_solution(problem, answer)
        except OtbridgeError as error:
            self.counts["answers_refused"] += 1
            control.note(f"the plan in force stands, since the solver's answer is of no use: {error}")
            if self.counts["answers_refused"] == 1:
                control.warn(f"an answer of the solver was of no use, so the plan in force stood: {error}")
            return None
        return answer

    def _ask_function(self, function: Function, problem: planning.Problem) -> planning.Solution:
        """Call the user's function in a thread, so that the run can go on if the function does not return."""
        if self._thread is not None and self._thread.is_alive():
            raise OtbridgeError("it is still at work on an earlier problem.")
        answers: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue()
        copy = json.loads(json.dumps(problem))  # the function may change its argument

        def call_function() -> None:
            try:
                answers.put((function(copy), None))
            except (Exception, SystemExit) as error:
                answers.put((None, error))

        self._thread = threading.Thread(target=call_function, daemon=True)
        self._thread.start()
        self._thread.join(self._params.deadline_s)
        if self._thread.is_alive():
            raise OtbridgeError(f"it did not answer within {self._params.deadline_s:g} s.")
        answer, error = answers.get()
        if error is not None:
            raise OtbridgeError(f"it raised {type(error).__name__}: {error}")
        if answer is None:
            raise OtbridgeError("it found no solution.")
        return planning.as_solution(answer, "its solution")

    def _ask_program(self, problem: planning.Problem, key: dict[str, Any]) -> planning.Solution:
        """Run the user's program, which reads the problem from one file and writes its solution to another."""
        deadline_s = self._params.deadline_s
        with tempfile.TemporaryDirectory(prefix="otbridge-", ignore_cleanup_errors=True) as folder:
            problem_path, solution_path = Path(folder, "problem.json"), Path(folder, "solution.json")
            key_path = planning.write_problem(problem_path, problem, key)
            values = {
                "{problem}": str(problem_path),
                "{solution}": str(solution_path),
                "{key}": str(key_path),
                "{seconds}": f"{deadline_s / 2:g}",
            }
            _run_program(_fill_in(self._params.program, values), Path(folder, "output.txt"), deadline_s)
            if not solution_path.exists():
                raise OtbridgeError("it wrote no solution.")
            return planning.read_solution(solution_path)


def _fill_in(program: tuple[str, ...], values: dict[str, str]) -> list[str]:
    """Replace the placeholders. If the user has not placed the problem or the solution, they are the last arguments."""
    arguments = list(program)
    for placeholder in ("{problem}", "{solution}"):
        if not any(placeholder in argument for argument in program):
            arguments.append(placeholder)
    for placeholder, value in values.items():
        arguments = [argument.replace(placeholder, value) for argument in arguments]
    return arguments


def _run_program(arguments: list[str], output: Path, deadline_s: float) -> None:
    """Run the program to its end or to the deadline. A program that is still running is killed, with its children."""
    with output.open("wb") as file:
        try:
            process = psutil.Popen(arguments, stdin=subprocess.DEVNULL, stdout=file, stderr=file)
        except OSError as error:
            raise OtbridgeError(f"{arguments[0]} cannot be started: {error.strerror}.") from None
        try:
            code = process.wait(deadline_s)
        except psutil.TimeoutExpired:
            raise OtbridgeError(f"it did not answer within {deadline_s:g} s.") from None
        finally:
            with contextlib.suppress(psutil.Error):
                for running in [*process.children(recursive=True), process]:
                    running.kill()
                process.wait()
    if code:
        last_line = output.read_bytes()[-300:].decode(errors="replace").strip().rpartition("\n")[2]
        raise OtbridgeError(f"it ended with code {code}. {last_line}".strip())


def _load_function(place: str) -> Function:
    """Load `file.py:name` or `module:name`. The name defaults to `solve`."""
    source, name = place, "solve"
    if ":" in place[2:]:  # an earlier colon belongs to a Windows drive
        source, _, name = place.rpartition(":")
    try:
        names = runpy.run_path(source) if source.lower().endswith(".py") else vars(import_module(source))
    except (Exception, SystemExit) as error:
        raise InputError(f"the solver {source} cannot be loaded: {type(error).__name__}: {error}") from None
    function = names.get(name)
    if not callable(function):
        raise InputError(f"{source} has no function '{name}'.")
    return function  # type: ignore[no-any-return]
