"""What `import`, `learn` and `check` say of a model."""

from itertools import islice
from typing import Any

from otbridge.cli.shared.printing import print_list, print_table, printable
from otbridge.engine.policy.loading import PolicySpec, installed_policies
from otbridge.model.railway import Model
from otbridge.model.validate import obstacles_to_simulation
from otbridge.support.errors import InputError


def describe(model: Model) -> dict[str, Any]:
    needs = {}
    for name in installed_policies():
        try:
            needs[name] = [part.value for part in PolicySpec(name).create(model).model_needs() if not model.has(part)]
        except InputError as error:
            needs[name] = [str(error)]
    obstacles = dict.fromkeys(islice(obstacles_to_simulation(model), 1000))
    return {
        "stations": len(model.stations),
        "routes": len(model.routes),
        "courses": len(model.courses),
        "passing_places": sorted(model.passing_places),
        "assumed": list(model.assumed),
        "policies_need": needs,
        "simulator_needs": [f"{key}: {cause}" for key, cause in obstacles],
    }


def print_description(description: dict[str, Any]) -> None:
    print("{stations} stations, {routes} routes, {courses} courses.".format_map(description))
    if description["passing_places"]:
        print(printable(f"Overtaking is possible at: {', '.join(description['passing_places'][:200])}."))
    print_list("Assumed", description["assumed"])
    rows = [(name, "; ".join(needs) or "nothing") for name, needs in description["policies_need"].items()]
    print_table("What each policy still needs of the model", ["Policy", "Needs"], rows)
    print_list("What the simulator still needs", description["simulator_needs"])
    if not description["simulator_needs"]:
        print("\nThe simulator can run it.")
