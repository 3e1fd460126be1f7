"""The situation as a DISPLIB problem, with a key to its trains and operations.

A train of the problem is a vehicle, with the courses that it works in turn. Times count from now, in whole seconds. The
cost is ten times a course's weight for each second of avoidable lateness at its stops and its end. With the objective
`exit-delay`, the cost is for each second by which the course ends later than it could.
"""

import math
from typing import Any

from otbridge.planning.scheduling.displib import Operation, Problem, ResourceUsage
from otbridge.prediction.rescheduling.displib.vehicle import Node, OperationMeaning, Vehicle
from otbridge.prediction.rescheduling.situation import Situation

COST_EACH_SECOND = 10
_OTHER_TRACK_COST = 30  # three seconds, so that no train leaves its planned track for nothing


class DisplibInstance:
    """A problem, and what its operations stand for."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self.problem, self.meanings = Problem(trains=[], objective=[]), list[list[OperationMeaning]]()
        for courses in self._vehicles():
            if nodes := Vehicle(situation, courses).pruned():
                self._add(nodes)

    def _vehicles(self) -> list[list[int]]:
        """For each vehicle, the courses that it works in turn."""
        train, inside = self._situation.train, set(self._situation.trains)
        vehicles = [[index] for index in self._situation.trains if train(index).predecessor not in inside]
        for courses in vehicles:
            while (successor := train(courses[-1]).successor) in inside:
                courses.append(successor)
        return vehicles

    def _add(self, nodes: list[Node]) -> None:
        now, train = self._situation.time, len(self.meanings)
        numbers, earliest = {node: number for number, node in enumerate(nodes)}, {nodes[0]: 0}
        operations, starts = list[Operation](), dict[Node, int]()
        for node in nodes:
            start, duration = max(earliest[node], round(max(node.not_before - now, 0))), round(node.duration_s)
            used = [
                ResourceUsage(resource=name, release_time=round(seconds)) for name, seconds in node.sections.items()
            ]
            operations.append(Operation(successors=[numbers[after] for after in node.next], min_duration=duration))
            operations[-1].update({"start_lb": start, "resources": used})
            if node.not_after < math.inf:
                operations[-1]["start_ub"] = max(round(node.not_after - now), start)
            over = max(start + duration, round(max(node.ends_no_sooner - now, 0)))
            for after in node.next:
                earliest[after] = min(earliest.get(after, over), over)
            starts[node] = start
        self._add_costs(train, starts)
        self.problem["trains"].append(operations)
        self.meanings.append([node.meaning for node in nodes])

    def _add_costs(self, train: int, starts: dict[Node, int]) -> None:
        """`starts` has each node's earliest start. An operation can have only one cost."""
        situation, earliest_ends = self._situation, dict[int, int]()
        for node, start in starts.items():
            if node.ends_course:
                earliest_ends[node.meaning.train] = min(earliest_ends.get(node.meaning.train, start), start)
        for number, node in enumerate(starts):
            rate = max(round(COST_EACH_SECOND * situation.train(node.meaning.train).weight), 1)
            due = node.due if situation.objective == "lateness" else []
            due_s = max(round(min(due) - situation.time), 0) if due else 0
            if node.ends_course:
                self._cost(train, number, threshold=max(earliest_ends[node.meaning.train], due_s), coeff=rate)
            elif due:
                self._cost(
                    train, number, threshold=max(self._earliest_beside(node, starts), due_s), coeff=rate * len(due)
                )
            elif node.is_second_choice:
                self._cost(train, number, increment=_OTHER_TRACK_COST)

    def _earliest_beside(self, node: Node, starts: dict[Node, int]) -> int:
        """The earliest start of the node, or of one for the same stops on another track."""
        use = node.meaning.route_use
        beside = self._situation.route_graphs[node.meaning.train].beside(use) if use else ()
        same_train = (other for other in starts if other.due and other.meaning.train == node.meaning.train)
        return min((starts[other] for other in same_train if other.meaning.route_use in beside), default=starts[node])

    def _cost(self, train: int, operation: int, **figures: Any) -> None:
        component: Any = {"type": "op_delay", "train": train, "operation": operation, **figures}
        self.problem["objective"].append(component)

    def key(self) -> dict[str, Any]:
        """What the problem's trains and operations stand for. Its resources have the names of the model's sections."""
        name = self._situation.name
        trains = [
            {
                "courses": list(dict.fromkeys(name(meaning.train) for meaning in meanings)),
                "operations": [{"course": name(index), "route": use and use.route} for index, use, _ in meanings],
            }
            for meanings in self.meanings
        ]
        return {"format": "otbridge-problem-key", "version": 1, "time": self._situation.time, "trains": trains}
