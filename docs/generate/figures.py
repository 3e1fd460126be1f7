"""The pages of metrics, and of the bundled policies' parameters."""

import inspect

from keys import field_rows
from source import one_line, unit_of

from otbridge.engine.metrics.names import HIGHER_IS_BETTER, MEANINGS
from otbridge.engine.policy.loading import installed_policies

METRICS = """# Metrics

`run`, `simulate`, `replay` and `compare` give these figures, which are worked out from events alone. Each is a number,
or is missing where a run cannot show it. Those from `connections_kept` on come from one policy each.

A delay is the time of an event less that in the model's timetable. OpenTrack's own delays are against its plan, which
commands can move, so they count only for trains that the model has no times for. The summary then says so. A train's
entry delay is that at which it appears, or zero if it takes over a vehicle. Warm-up trains are left out.

Both energies are estimates from position reports and the model. `simulate --json` has the exact figures under
`simulator`, and `compare` uses those.

| Metric | Unit | Meaning |
|---|---|---|
"""
PARAMETERS = """# Parameters of the bundled policies

Give them as in `--policy overtake:rule=eta,threshold_s=60`, in a TOML file, or in a model's `[policies.NAME]` table.
[Policies](policies.md) explains what each policy does.
"""


def metrics_page():
    lines = []
    for name, meaning in MEANINGS.items():
        better = " Higher is better." * (name in HIGHER_IS_BETTER)
        unit = unit_of(name) or {"closure_score": "points", "mean_relative_half_width": "share"}.get(name, "count")
        lines.append(f"| `{name}` | {unit} | {meaning}{better} |\n")
    return METRICS + "".join(lines)


def parameters_page():
    parts = [PARAMETERS]
    for name, entry in sorted(installed_policies().items()):
        policy = entry.load()
        if policy.__module__.startswith("otbridge_policies") and policy.Params.model_fields:
            rows = field_rows(policy.Params, lambda table, key: table.model_fields[key].description)
            parts.append("\n".join([f"## {name}", "", one_line(inspect.getdoc(policy)), "", *rows, ""]))
    return "\n".join(parts)
