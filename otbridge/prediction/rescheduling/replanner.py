"""Keeps the plan of one run. Regions that share no track are planned apart, so that a delay in one costs only that."""

from otbridge.engine.state.traffic import Outlook, Traffic
from otbridge.model.paths.route_graph import RouteGraph
from otbridge.model.railway import Model
from otbridge.prediction.forecast import Forecast
from otbridge.prediction.objective import Objective
from otbridge.prediction.rescheduling.instructions import Instruction
from otbridge.prediction.rescheduling.planner import Change, Planner, PlannerSettings, PlanningCapabilities, Solver
from otbridge.prediction.rescheduling.slowing import SLOW_KMH


def regions_of(model: Model) -> list[list[str]]:
    """Each region has the IDs of courses that are linked, however indirectly, by sections or by vehicles."""
    courses: dict[RouteGraph, list[str]] = {}
    shared: dict[RouteGraph, set[object]] = {}
    for course in model.courses:
        route_graph, following = model.route_graph(course), model.next_course(course)
        if route_graph not in courses:
            sections = {name for route in route_graph.route_ids for name in model.sections_by_route[route]}
            shared[route_graph] = {
                route_graph,
                *sections,
                *filter(None, map(route_graph.platform, route_graph.first_route_uses)),
            }
        courses.setdefault(route_graph, []).append(course.id)
        if following:
            shared[route_graph].add(model.route_graph(following))
    regions: list[tuple[list[str], set[object]]] = []
    for route_graph, names in courses.items():
        linked = [region for region in regions if not region[1].isdisjoint(shared[route_graph])]
        regions = [region for region in regions if region not in linked]
        for other_names, other_shared in linked:
            names += other_names
            shared[route_graph] |= other_shared
        regions.append((names, shared[route_graph]))
    return [names for names, _ in regions]


class Replanner:
    """Keeps a plan of orders and tracks for one run, as `reschedule` does."""

    def __init__(
        self,
        traffic: Traffic,
        solver: Solver,
        *,
        horizon_s: float,
        min_gain_s: float,
        replications: int,
        seed: int,
        objective: Objective = "lateness",
    ) -> None:
        self._traffic, self._planners, self._planner_of = traffic, list[Planner](), dict[str, Planner]()
        for courses in regions_of(traffic.model):
            self._planners.append(
                Planner(traffic, courses, PlannerSettings(solver, horizon_s, min_gain_s, replications, seed, objective))
            )
            self._planner_of |= dict.fromkeys(courses, self._planners[-1])
        self._capabilities: PlanningCapabilities | None = None
        self.instructions: dict[Instruction, str] = {}
        """What the plan orders, each with its reason."""

    @staticmethod
    def prepare(model: Model) -> None:
        """For a policy's `prepare`: refuses a model that cannot be simulated, and loads the compiled code."""
        Forecast.prepare(model)

    def is_due(self) -> bool:
        """Whether to plan again: it is time, or a train is not where the plan has it."""
        for name, train in self._traffic.trains.items():
            if planner := self._planner_of.get(name):
                planner.follow(train)
        return bool(self._due())

    def needs_every_tick(self) -> bool:
        """Whether the policy must call at every tick. If not, every few ticks is enough."""
        return any(planner.is_alert for planner in self._planners)

    def _due(self) -> list[Planner]:
        return [planner for planner in self._planners if planner.next_look <= self._traffic.time]

    def replan(self, *, bars_routes: bool, slows: bool = False) -> Change | None:
        """Plans again, and says what has changed, if anything.

        Without `bars_routes` it holds trains at stations; with `slows`, it also slows them before junctions.
        """
        capabilities, due = PlanningCapabilities(bars_routes, slows and not bars_routes), self._due()
        if not due or capabilities != self._capabilities:
            due = self._planners
        self._capabilities = capabilities
        changes = [change for planner in due if (change := planner.replan(capabilities))]
        self.instructions = {key: reason for planner in self._planners for key, reason in planner.instructions.items()}
        if not changes:
            return None
        return Change("; ".join(change.text for change in changes), sum(change.saving_s for change in changes))

    def instructions_due(self) -> dict[Instruction, str]:
        """The part of `instructions` that cannot wait for a later tick. Ask for that at every tick."""
        return {key: reason for planner in self._planners for key, reason in planner.instructions_due().items()}

    def speed_caps(self) -> dict[str, tuple[float, str]]:
        """By train ID: the speed in km/h to which the plan slows it just now, and the reason."""
        return {
            slowing.train: (SLOW_KMH, reason)
            for planner in self._planners
            for slowing, reason in planner.slowings.items()
            if slowing.applies(self._traffic)
        }

    def outlook(self) -> Outlook:
        """The planned calls of each train, from its last call on."""
        return {name: calls for planner in self._planners for name, calls in planner.outlook().items()}
