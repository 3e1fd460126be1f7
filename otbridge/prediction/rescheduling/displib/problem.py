"""The situation as a DISPLIB problem, with a key to its trains and operations.

A train of the problem is a vehicle, with the courses that it works in turn. Times count from now, in whole seconds. The
cost is each course's delay at its end beyond its own earliest, times ten times its weight.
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
        operations, ends = list[Operation](), dict[int, list[tuple[int, int]]]()
        for number, node in enumerate(nodes):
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
            if node.ends_course:
                ends.setdefault(node.meaning.train, []).append((number, start))
            elif node.is_second_choice:
                self._cost(train, number, increment=_OTHER_TRACK_COST)
        for index, options in ends.items():
            rate = max(round(COST_EACH_SECOND * self._situation.train(index).weight), 1)
            for number, _ in options:
                self._cost(train, number, threshold=min(start for _, start in options), coeff=rate)
        self.problem["trains"].append(operations)
        self.meanings.append([node.meaning for node in nodes])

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
