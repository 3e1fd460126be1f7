"""Who solves the problems: the bundled solver, or a user's function or program."""

from __future__ import annotations

import contextlib
import json
import queue
import runpy
import subprocess
import tempfile
import threading
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import psutil
from pydantic import Field, PlainSerializer

from otbridge import Control, InputError, OtbridgeError, Parameters, planning

Function = Callable[[Any], Any]
_FREE_LIMIT_S = 0.5
_ENOUGH_EACH = 60  # steps for each operation, since the search starts from the plan in force


class SolverParameters(Parameters):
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
    def __init__(self, params: SolverParameters) -> None:
        if params.solver and params.program:
            raise InputError("give either solver or program, not both.")
        self._params = params
        self._function = _loaded(params.solver) if isinstance(params.solver, str) else params.solver
        self._thinker: threading.Thread | None = None
        self.counts: dict[str, int] = {}
        if not (self._function or params.program):  # compiles it, or loads it
            planning.solve({"trains": [[{"successors": []}]], "objective": []}, effort=1, workers=1)

    def for_run(self, control: Control) -> Callable[[Any, Any, Any], Any]:
        self.counts = {"problems_solved": 0, "answers_refused": 0}

        def solve(problem: planning.Problem, key: dict[str, Any], start: planning.Solution) -> planning.Solution | None:
            params = self._params
            if params.problems:
                name = f"problem-{key['time']:06.0f}-{self.counts['problems_solved'] + 1}.json"
                planning.write_problem(Path(params.problems) / name, problem, key)
            self.counts["problems_solved"] += 1
            if not (self._function or params.program):
                limit_s = _FREE_LIMIT_S if control.runs_free else None
                effort = min(params.effort, _ENOUGH_EACH * sum(map(len, problem["trains"])) + 1)
                return planning.solve(
                    problem, effort=effort, time_limit_s=limit_s, seed=params.seed, start=start, workers=1
                )
            try:
                answer = self._ask_function(problem) if self._function else self._ask_program(problem, key)
                planning.check_solution(problem, answer)
            except OtbridgeError as error:
                self.counts["answers_refused"] += 1
                control.note(f"the plan in force stands, since the solver's answer is of no use: {error}")
                if self.counts["answers_refused"] == 1:
                    control.warn(f"an answer of the solver was of no use, so the plan in force stood: {error}")
                return None
            return answer

        return solve

    def _ask_function(self, problem: planning.Problem) -> planning.Solution:
        """In a thread, so that one that does not return can be left behind. It gets a copy, which it may change."""
        if self._thinker is not None and self._thinker.is_alive():
            raise OtbridgeError("it is still at work on an earlier problem.")
        answers: queue.Queue[tuple[Any, BaseException | None]] = queue.Queue()
        function, copy = self._function, json.loads(json.dumps(problem))

        def think() -> None:
            try:
                answers.put((function(copy) if function else None, None))
            except (Exception, SystemExit) as error:
                answers.put((None, error))

        self._thinker = threading.Thread(target=think, daemon=True)
        self._thinker.start()
        self._thinker.join(self._params.deadline_s)
        if self._thinker.is_alive():
            raise OtbridgeError(f"it did not answer within {self._params.deadline_s:g} s.")
        answer, error = answers.get()
        if error is not None or answer is None:
            raise OtbridgeError(f"it raised {type(error).__name__}: {error}" if error else "it found no solution.")
        return planning.as_solution(answer, "its solution")

    def _ask_program(self, problem: planning.Problem, key: dict[str, Any]) -> planning.Solution:
        deadline_s = self._params.deadline_s
        with tempfile.TemporaryDirectory(prefix="otbridge-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            key_path = planning.write_problem(folder / "problem.json", problem, key)
            values = {"{problem}": folder / "problem.json", "{solution}": folder / "solution.json", "{key}": key_path}
            arguments = list(self._params.program)
            arguments += [each for each in ("{problem}", "{solution}") if not any(each in word for word in arguments)]
            for mark, value in (values | {"{seconds}": f"{deadline_s / 2:g}"}).items():
                arguments = [word.replace(mark, str(value)) for word in arguments]
            _run(arguments, folder / "output.txt", deadline_s)
            if not (folder / "solution.json").exists():
                raise OtbridgeError("it wrote no solution.")
            return planning.read_solution(folder / "solution.json")


def _run(arguments: list[str], output: Path, deadline_s: float) -> None:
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
                for each in [*process.children(recursive=True), process]:
                    each.kill()
                process.wait()
    if code:
        last_line = output.read_bytes()[-300:].decode(errors="replace").strip().rpartition("\n")[2]
        raise OtbridgeError(f"it ended with code {code}. {last_line}".strip())


def _loaded(place: str) -> Function:
    source, _, name = place.rpartition(":") if ":" in place[2:] else (place, "", "solve")
    try:
        found = (runpy.run_path(source) if source.lower().endswith(".py") else vars(import_module(source))).get(name)
    except (Exception, SystemExit) as error:
        raise InputError(f"the solver {source} cannot be loaded: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise InputError(f"{source} has no function '{name}'.")
    return found  # type: ignore[no-any-return]
