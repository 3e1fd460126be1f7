"""The situation as a DISPLIB problem, with a key to its trains and operations.

A train of the problem is a vehicle, with the courses that it works in turn. Times count from now, in whole seconds. The
cost is each course's delay at its end beyond its own earliest, times ten times its weight.
"""

from typing import Any

from otbridge.planning.scheduling.displib import Operation, Problem, ResourceUsage
from otbridge.prediction.rescheduling.displib.vehicle import Node, OperationKey, Vehicle
from otbridge.prediction.rescheduling.situation import Situation
from otbridge.prediction.shadow_intents import UNKNOWN_WAIT_S
from otbridge.simulator.kernel.records import NEVER
from otbridge.support.jit.records import NONE

COST_EACH_SECOND = 10
_OTHER_TRACK_COST = 30  # three seconds, so that no train leaves its planned track for nothing


class DisplibInstance:
    """A problem, and what its operations stand for."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self.problem, self.steps = Problem(trains=[], objective=[]), list[list[OperationKey]]()
        kept = self._kept_until()
        for courses in self._vehicles():
            if nodes := Vehicle(situation, courses, kept).pruned():
                self._add(nodes)

    def _vehicles(self) -> list[list[int]]:
        trains, inside = self._situation.world.trains, set(self._situation.trains)
        vehicles = [[index] for index in self._situation.trains if trains["spec"]["predecessor"][index] not in inside]
        for courses in vehicles:
            while (heir := int(trains["spec"]["successor"][courses[-1]])) in inside:
                courses.append(heir)
        return vehicles

    def _kept_until(self) -> dict[tuple[int, int], float]:
        """By train and route use. A wait for another train cannot be stated, so it gets the usual length."""
        world, found = self._situation.world, dict[tuple[int, int], float]()
        for index in self._situation.trains if len(world.waits) else ():
            first = int(world.trains["spec"]["first_permit"][index])
            for route_use in self._situation.layout.route_graph[index].route_uses:
                number = world.permits["first_wait"][first + route_use.number]
                while number != NONE:
                    wait = world.waits[number]
                    until = wait["until"] if wait["train"] == NONE else self._situation.time + UNKNOWN_WAIT_S
                    found[index, route_use.number] = max(float(until), found.get((index, route_use.number), -NEVER))
                    number = wait["next"]
        return found

    def _add(self, nodes: list[Node]) -> None:
        now, train = self._situation.time, len(self.steps)
        numbers, earliest = {node: number for number, node in enumerate(nodes)}, {nodes[0]: 0}
        operations, ends = list[Operation](), dict[int, list[tuple[int, int]]]()
        for number, node in enumerate(nodes):
            start, duration = max(earliest[node], round(max(node.not_before - now, 0))), round(node.duration_s)
            used = [
                ResourceUsage(resource=name, release_time=round(seconds)) for name, seconds in node.sections.items()
            ]
            operations.append(Operation(successors=[numbers[each] for each in node.next], min_duration=duration))
            operations[-1].update({"start_lb": start, "resources": used})
            if node.not_after < NEVER:
                operations[-1]["start_ub"] = max(round(node.not_after - now), start)
            over = max(start + duration, round(max(node.ends_no_sooner - now, 0)))
            for each in node.next:
                earliest[each] = min(earliest.get(each, over), over)
            if node.ends_course:
                ends.setdefault(node.step.train, []).append((number, start))
            elif node.is_second_choice:
                self._cost(train, number, increment=_OTHER_TRACK_COST)
        for index, options in ends.items():
            rate = max(round(COST_EACH_SECOND * float(self._situation.world.trains["spec"]["weight"][index])), 1)
            for number, _ in options:
                self._cost(train, number, threshold=min(start for _, start in options), coeff=rate)
        self.problem["trains"].append(operations)
        self.steps.append([node.step for node in nodes])

    def _cost(self, train: int, operation: int, **figures: Any) -> None:
        component: Any = {"type": "op_delay", "train": train, "operation": operation, **figures}
        self.problem["objective"].append(component)

    def key(self) -> dict[str, Any]:
        """For people and their programs. The resources are the model's sections, under their own names."""
        name = self._situation.name
        trains = [
            {
                "courses": list(dict.fromkeys(name(step.train) for step in steps)),
                "operations": [{"course": name(s.train), "route": s.route_use and s.route_use.route} for s in steps],
            }
            for steps in self.steps
        ]
        return {"format": "otbridge-problem-key", "version": 1, "time": self._situation.time, "trains": trains}
