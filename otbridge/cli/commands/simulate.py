"""`otbridge simulate`."""

from otbridge.cli.shared import options


def simulate(
    model: options.ModelArgument,
    policy: options.Policies = None,
    seed: options.Seed = 0,
    record: options.Record = None,
    overwrite: options.Overwrite = False,
    tick: options.Tick = 5.0,
    route_mode: options.RouteMode = None,
    advisory: options.Advisory = False,
    quirks: options.Quirks = None,
    engine: options.Engine = None,
    json: options.Json = False,
) -> None:
    """Run a simulator and the policies in one process."""
    from otbridge import api
    from otbridge.cli.shared.summary import print_summary

    loaded = options.simulable_model(model, route_mode)
    summary = api.simulate(
        loaded,
        policy or (),
        seed=seed,
        record=record,
        overwrite=overwrite,
        tick_s=tick,
        advisory=advisory,
        quirks=quirks or (),
        engine=engine or "bundled",
    )
    print_summary(summary, as_json=json)
