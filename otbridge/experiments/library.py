"""`otbridge.compare`, for programs and notebooks."""

import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otbridge.api import ModelSource, load_model
from otbridge.engine.policy.loading import GivenPolicy, Policies, specs_of
from otbridge.experiments.backends.workers import InThisProcess, LocalPool
from otbridge.experiments.definition import MAIN_METRIC, MAX_ARMS, Arm, Experiment, parse_arm, with_distinct_names
from otbridge.experiments.evaluation import comparison, verdict
from otbridge.experiments.replication import model_json, warm_up
from otbridge.experiments.runner import run_experiment
from otbridge.experiments.store import Inputs, Store
from otbridge.model.validate import require_simulable
from otbridge.support.errors import InputError, suggestion
from otbridge.support.tabular import Rows, Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(Tabular):
    """The first arm is the baseline."""

    def __init__(self, figures: comparison.PairedResults) -> None:
        self._figures = figures
        self.arms: list[str] = [arm.name for arm in figures.arms]
        """Their names."""
        self.verdict: list[str] = verdict.verdict(figures)
        """The result in sentences, with each gain's cost."""
        self.judgements: dict[str, str] = {name: figures.judgement(arm) for arm, name in enumerate(self.arms) if arm}
        """By arm, such as "better", "worse", "same", "cannot tell" or "disqualified"."""

    def __repr__(self) -> str:
        return repr(self._figures)

    def _headline(self) -> list[str]:
        return self.verdict

    def _tables(self) -> dict[str, Callable[[], Rows]]:
        return {"summary": self._summary, "runs": self._runs}

    def _summary(self) -> Rows:
        arms = self._figures.as_json()["arms"]
        for name in dict.fromkeys([*verdict.MAIN_METRICS, *self._figures.metrics()]):
            yield from (_summary_row(arm, name) for arm in arms if name in arm["metrics"])

    def _runs(self) -> Rows:
        with Store(self._figures.folder) as store:
            for result in store.results(self._figures.count):
                yield {"arm": self.arms[result.arm], "seed": result.seed, "status": result.status} | result.metrics

    def as_json(self) -> dict[str, Any]:
        """What `otbridge compare --json` prints."""
        return verdict.as_json(self._figures)

    def plot_differences(self, metrics: Sequence[str] | None = None) -> "Figure":
        """Each arm's paired difference from the baseline, with its interval."""
        from otbridge.experiments.output import plots, report

        known = self._figures.metrics()
        for name in set(metrics or ()) - set(known):
            raise InputError(f"There is no metric '{name}'.{suggestion(name, known)}")
        return plots.differences(self._figures, metrics or [name for name in report.HEADLINE if name in known])

    def plot_distributions(self) -> "Figure":
        """How the main metric is spread over the seeds, for each arm."""
        from otbridge.experiments.output import plots

        return plots.distributions(self._figures)

    def plot_train_graph(self, seed: int, line: str | None = None) -> "Figure":
        """A panel for each arm, on this seed's delays."""
        from otbridge.experiments.output.report import traced_run
        from otbridge.reports.train_graph import train_graph

        runs = [(name, traced_run(self._figures, arm, seed)) for arm, name in enumerate(self.arms)]
        return train_graph(self._figures.model, runs, line=line)

    def write_report(self, path: str | Path) -> Path:
        """An HTML page with the verdict, the tables and the figures."""
        from otbridge.experiments.output.report import write_report

        return write_report(self._figures, Path(path))


def _summary_row(arm: dict[str, Any], metric: str) -> dict[str, Any]:
    change = arm["vs_baseline"].get(metric, {}) if arm["judgement"] != "baseline" else {}
    low, high = change.get("ci95") or (None, None)
    row = {"metric": metric, "arm": arm["name"], "mean": arm["metrics"][metric]["mean"]}
    return row | {"difference": change.get("mean"), "low": low, "high": high}


def _arm(name: str | None, policies: Policies) -> Arm:
    specs = parse_arm(policies) if isinstance(policies, str) else tuple(specs_of(policies))
    return Arm(
        name or (policies if isinstance(policies, str) else "+".join(each.name for each in specs)) or "none", specs
    )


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
) -> Comparison:
    """Run each arm on the same delays in the bundled simulator. A lone arm is compared with `none`.

    More than one worker needs policies that are named, and a script needs `if __name__ == "__main__":` for them.
    Without `out`, the results are kept in a temporary folder.
    """
    listed = (
        arms.items()
        if isinstance(arms, Mapping)
        else [(None, each) for each in ([arms] if isinstance(arms, str) else arms)]
    )
    made = [_arm(name, policies) for name, policies in listed]
    if not 0 < len(made) <= MAX_ARMS:
        raise InputError(f"Give from one to {MAX_ARMS} arms, as in: compare('pardubice', ['none', 'overtake'])")
    made = with_distinct_names([Arm("none"), *made] if len(made) == 1 and made[0].policies else made)
    names = quirks if isinstance(quirks, str) else list(quirks)
    experiment = Experiment.of(
        {"replications": replications, "seed": seed, "metric": metric, "quirks": names}, "compare"
    )
    railway = load_model(model).with_route_mode(route_mode) if route_mode else load_model(model)
    require_simulable(railway, railway.name)
    inputs = Inputs(model_json(railway), made, seed, experiment.tick_s, quirks=experiment.quirks).with_files()
    for arm in range(len(made)):
        inputs.job(arm, 0).engine(estimates_energy=False)  # a wrong parameter is refused before anything is stored
    warm_up(inputs.job(0, 0))  # or each worker would compile, and say nothing of it
    can_travel = not any(isinstance(spec, GivenPolicy) for arm in made for spec in arm.policies)
    folder = Path(out or tempfile.mkdtemp(prefix="otbridge-"))
    with (
        LocalPool(workers) if workers > 1 and can_travel else InThisProcess() as backend,
        Store(folder, inputs) as store,
    ):
        result = Comparison(run_experiment(experiment, store, backend, lambda done, total: None))
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder, ignore_errors=True)
    return result
