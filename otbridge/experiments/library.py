"""`otbridge.compare`, for programs and notebooks."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otbridge.api import ModelSource, load_model
from otbridge.engine.policy.loading import GivenPolicy, Policies, specs_of
from otbridge.experiments.backends.workers import Backend, InThisProcess, LocalPool
from otbridge.experiments.compare import inputs_of
from otbridge.experiments.definition import MAIN_METRIC, MAX_ARMS, Arm, Experiment, parse_arm, with_distinct_names
from otbridge.experiments.evaluation import comparison, verdict
from otbridge.experiments.evaluation.statistics import mean_and_bounds
from otbridge.experiments.runner import run_experiment
from otbridge.experiments.store import Store
from otbridge.model.validate import require_simulable
from otbridge.simulator.engines import require_runnable
from otbridge.simulator.quirks import parse_quirks
from otbridge.support.errors import InputError, suggestion
from otbridge.support.tabular import Rows, Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Tabular):
    """The result of `compare`. The first arm is the baseline."""

    def __init__(self, results: comparison.PairedResults) -> None:
        self._results = results
        self.arms: list[str] = [arm.name for arm in results.arms]
        """The names of the arms."""
        self.verdict: list[str] = verdict.verdict(results)
        """The result in sentences, with each gain's cost."""
        self.judgements: dict[str, str] = {name: results.judgement(arm) for arm, name in enumerate(self.arms) if arm}
        """By arm, such as "better", "worse", "same", "cannot tell" or "disqualified"."""

    def __repr__(self) -> str:
        return repr(self._results)

    def _headline(self) -> list[str]:
        return self.verdict

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        return {"summary": self._summary, "runs": self._runs}

    def _summary(self) -> Rows:
        arms = self._results.as_json()["arms"]
        for name in dict.fromkeys([*verdict.MAIN_METRICS, *self._results.metrics()]):
            yield from (_summary_row(arm, name) for arm in arms if name in arm["metrics"])

    def _runs(self) -> Rows:
        with Store(self._results.folder) as store:
            for result in store.results(self._results.count):
                yield {"arm": self.arms[result.arm], "seed": result.seed, "status": result.status} | result.metrics

    def as_json(self) -> dict[str, Any]:
        """What `otbridge compare --json` prints."""
        return verdict.as_json(self._results)

    def plot_differences(self, metrics: Sequence[str] | None = None) -> "Figure":
        """Each arm's paired difference from the baseline, with its interval."""
        from otbridge.experiments.output import plots, report

        known = self._results.metrics()
        for name in metrics or ():
            if name not in known:
                raise InputError(f"There is no metric '{name}'.{suggestion(name, known)}")
        return plots.differences(self._results, metrics or [name for name in report.HEADLINE if name in known])

    def plot_distributions(self) -> "Figure":
        """How the main metric is spread over the seeds, for each arm."""
        from otbridge.experiments.output import plots

        return plots.distributions(self._results)

    def plot_train_graph(self, seed: int, line: str | None = None) -> "Figure":
        """A panel for each arm, on this seed's delays."""
        from otbridge.experiments.output.report import traced_run
        from otbridge.reports.train_graph import train_graph

        runs = [(name, traced_run(self._results, arm, seed)) for arm, name in enumerate(self.arms)]
        return train_graph(self._results.model, runs, line=line)

    def write_report(self, path: str | Path) -> Path:
        """An HTML page with the verdict, the tables and the figures."""
        from otbridge.experiments.output.report import write_report

        return write_report(self._results, Path(path))


def _summary_row(arm: dict[str, Any], metric: str) -> dict[str, Any]:
    change = arm["vs_baseline"].get(metric, {}) if arm["judgement"] != "baseline" else {}
    difference, low, high = mean_and_bounds(change)
    row = {"metric": metric, "arm": arm["name"], "mean": arm["metrics"][metric]["mean"]}
    return row | {"difference": difference, "low": low, "high": high}


def _arm(name: str | None, policies: Policies) -> Arm:
    if isinstance(policies, str):
        specs, default_name = parse_arm(policies), policies
    else:
        specs = tuple(specs_of(policies))
        default_name = "+".join(spec.name for spec in specs)
    return Arm(name or default_name or "none", specs)


def _arms(given: Sequence[Policies] | Mapping[str, Policies]) -> list[Arm]:
    if isinstance(given, Mapping):
        arms = [_arm(name, policies) for name, policies in given.items()]
    elif isinstance(given, str):
        arms = [_arm(None, given)]
    else:
        arms = [_arm(None, policies) for policies in given]
    if not 0 < len(arms) <= MAX_ARMS:
        raise InputError(f"Give from one to {MAX_ARMS} arms, as in: compare('pardubice', ['none', 'overtake'])")
    if len(arms) == 1 and arms[0].policies:
        arms.insert(0, Arm("none"))
    return with_distinct_names(arms)


def _backend(arms: Sequence[Arm], workers: int) -> Backend:
    """A policy that is given as an object or a class cannot be sent to a worker."""
    has_given_policy = any(isinstance(spec, GivenPolicy) for arm in arms for spec in arm.policies)
    return LocalPool(workers) if workers > 1 and not has_given_policy else InThisProcess()


def compare(
    model: ModelSource,
    arms: Sequence[Policies] | Mapping[str, Policies],
    *,
    replications: int = 100,
    seed: int = 1,
    metric: str = MAIN_METRIC,
    route_mode: str | None = None,
    quirks: str | Iterable[str] = (),
    out: str | Path | None = None,
    workers: int = 1,
    engine: str = "bundled",
) -> Comparison:
    """Run each arm on the same delays, on the bundled simulator or on SUMO. A lone arm is compared with `none`.

    More than one worker needs policies that are named, and a script needs `if __name__ == "__main__":` for them.
    Without `out`, the results are kept in a temporary folder.
    """
    parsed_arms = _arms(arms)
    quirk_names = quirks if isinstance(quirks, str) else list(quirks)
    keys = {"replications": replications, "seed": seed, "metric": metric, "quirks": quirk_names, "engine": engine}
    experiment = Experiment.of(keys, "compare")
    loaded = load_model(model).with_route_mode(route_mode) if route_mode else load_model(model)
    require_simulable(loaded, loaded.name)
    require_runnable(experiment.engine, loaded, parse_quirks(experiment.quirks))
    inputs = inputs_of(experiment, loaded, parsed_arms)
    with ExitStack() as cleanup:
        if not out:
            out = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="otbridge-", ignore_cleanup_errors=True))
        results = run_experiment(
            experiment, inputs, Path(out), lambda: _backend(parsed_arms, workers), lambda done, total: None
        )
        compared = Comparison(results)
        weakref.finalize(compared, cleanup.pop_all().close)  # a temporary folder lasts as long as the comparison
    return compared
