"""`otbridge demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from otbridge.cli.shared import options


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the report and recordings. Default: a new otbridge-demo.")
    ] = None,
    seed: options.Seed = 1,
    overwrite: options.Overwrite = False,
    console: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Watch it live in the console there instead.")
    ] = None,
    console_token: options.ConsoleToken = None,
) -> None:
    """Run three hours at Pardubice over TCP, without and with overtaking, and write a report."""
    import asyncio
    import logging

    from otbridge.cli.shared.printing import counting, print_table, progress_bar
    from otbridge.cli.shared.summary import print_overtakings
    from otbridge.experiments import demo as demonstration
    from otbridge.experiments.evaluation.verdict import verdict

    if console:
        asyncio.run(_watch(console, console_token, seed))
        return
    logging.getLogger("otbridge").setLevel(logging.WARNING)
    folder = out or _new_folder()
    for name in demonstration.FILES:
        options.refuse_to_overwrite(folder / name, overwrite)
    print("Three hours at Pardubice (a reconstruction): the mock and the bridge, over TCP, on the same delays.")
    with progress_bar() as progress:
        task = progress.add_task("Preparing the simulator (the first time, this compiles it)", total=None)
        arms = asyncio.run(
            demonstration.run_arms(
                folder, seed, lambda text, share: progress.update(task, description=text, completed=share, total=1)
            )
        )
    print_overtakings(arms[1].run)
    print_table(
        "Before and after",
        ["Metric", *(f">{arm.title}" for arm in arms), ">Change"],
        demonstration.before_and_after(arms),
    )
    print(f"\n{demonstration.ANECDOTE}")
    with counting("So, the same on many seeds", on_interrupt="") as count:
        comparison = demonstration.compare_arms(folder, count)
    print("\n".join(verdict(comparison)))
    print(f"\nReport: {demonstration.write_report(folder, seed, arms, comparison)}")


async def _watch(address: str, token: str | None, seed: int) -> None:
    from otbridge.api import load_model, make_engine
    from otbridge.cli.shared.consoles import announced_console
    from otbridge.cli.shared.interrupts import stopping_on_interrupt
    from otbridge.console.live import Live
    from otbridge.experiments.backends.loopback import attached_to_mock
    from otbridge.simulator.application import Application

    print("Preparing the simulator (the first time, this compiles it). Ctrl-C stops.", flush=True)
    model = load_model("pardubice")
    async with attached_to_mock(
        Application(model, seed, rate=60), make_engine(model, "overtake"), once=False
    ) as bridge:
        with stopping_on_interrupt(bridge):
            async with announced_console(Live(bridge), address, None, token):
                await bridge.run()


def _new_folder() -> Path:
    from itertools import count

    names = (Path("otbridge-demo" + (f"-{number}" if number > 1 else "")) for number in count(1))
    return next(folder for folder in names if not folder.exists())
