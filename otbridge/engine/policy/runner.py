"""Calls the policies of one run, and disables a policy that fails."""

import math
from collections.abc import Callable, Mapping, Sequence
from types import FrameType
from typing import Any

from otbridge.engine.capabilities import Capabilities
from otbridge.engine.intents import Intent, Intents
from otbridge.engine.metrics.names import BUILT_IN
from otbridge.engine.policy.arguments import PolicyMistake
from otbridge.engine.policy.base import Policy
from otbridge.engine.policy.class_checks import checked_metrics, line_of, misspelt_hooks, require_plain_hooks
from otbridge.engine.policy.control import Control
from otbridge.engine.run_warnings import RunWarnings
from otbridge.engine.state.traffic import Traffic
from otbridge.engine.state.train import Train
from otbridge.otd.message import Event
from otbridge.support.log import log


class PolicyInterrupted(BaseException):
    """Raised from outside within a policy that does not return. It is no Exception, so no policy catches it."""


class PolicyRunner:
    def __init__(
        self,
        policies: Sequence[Policy],
        traffic: Traffic,
        intents: Intents,
        warnings: RunWarnings,
        capabilities: Capabilities,
    ) -> None:
        self._traffic, self._intents, self._warnings = traffic, intents, warnings
        self.labels = labels_of(policies)
        self._controls = {
            policy: Control(label, traffic, intents, warnings, capabilities) for policy, label in self.labels.items()
        }
        self.enabled: list[Policy] = []
        self.listeners: list[Policy] = []
        self.failed: dict[str, str] = {}
        self.at_work: Policy | None = None
        """The policy whose method is running."""
        self.calls = 0
        self.wakes_at, self.wakes_on_change = -math.inf, False
        """When the first policy needs its next tick."""
        self._changes_then = 0
        self._suspended: set[Policy] = set()
        traffic.serve_policies(self.others_intents, self._warn_of_unknown_id)

    def enable(self, policy: Policy) -> None:
        if policy in self.enabled:
            return
        self._set_enabled([each for each in self.labels if each in self.enabled or each is policy])
        self.failed.pop(self.labels[policy], None)
        control = self._controls[policy]
        control.wake_now()
        self.wakes_at = -math.inf
        for doubt in misspelt_hooks(policy):
            control.warn(doubt)
        self._call(policy, require_plain_hooks, policy)
        if policy in self.enabled:
            self._call(policy, policy.on_start, self._traffic, control)

    def disable(self, policy: Policy, reason: str) -> None:
        intents, label = self._intents, self.labels[policy]
        self._set_enabled([each for each in self.enabled if each is not policy])
        self._suspended.discard(policy)
        for intent in intents:
            if intent.policy == label:
                intents.withdraw(intent, self._traffic.time, reason)
        self._traffic.outlooks.pop(label, None)
        intents.drop_raw_of(label)

    def suspend_only(self, reasons: Mapping[Policy, str]) -> None:
        """Suspend exactly these policies, and enable again any other policy that was suspended."""
        for policy in [each for each in self.labels if each in self._suspended and each not in reasons]:
            self._suspended.remove(policy)
            self.enable(policy)
        for policy in [each for each in self.enabled if each in reasons]:
            self.disable(policy, reasons[policy])
            self._suspended.add(policy)
            self._warnings.warn(
                f"{self.labels[policy]} is switched off, since {reasons[policy]}.",
                is_grave=True,
                policy=self.labels[policy],
            )

    def _set_enabled(self, policies: list[Policy]) -> None:
        self.enabled = policies
        self.listeners = [policy for policy in policies if type(policy).on_event is not Policy.on_event]

    def _call(self, policy: Policy, method: Callable[..., Any], *arguments: Any) -> Any:
        self.calls += 1
        try:
            self.at_work = policy
            try:
                return method(*arguments)
            finally:
                self.at_work = None
        except (Exception, SystemExit, PolicyInterrupted) as error:
            self._fail(policy, error)
            return None

    def _fail(self, policy: Policy, error: BaseException) -> None:
        label, is_explained = self.labels[policy], isinstance(error, PolicyMistake)
        self.failed[label] = str(error) if is_explained else f"{type(error).__name__}: {error}"
        text = f"Policy {label} failed, and is disabled for the rest of this run. Its holds are released."
        about = {"time": self._traffic.time, "policy": label}
        if is_explained:
            log.error(f"{text} {error}", **about)
        else:
            log.exception(text, **about)
        self.disable(policy, f"the policy failed: {self.failed[label]}")

    def _warn_of_unknown_id(self, kind: str, name: str) -> None:
        if self.at_work is not None:
            self._warnings.name_in_query(self.labels[self.at_work], kind, name)

    def others_intents(self) -> list[Intent]:
        """All intents except those of the policy at work, which may be about to change its own."""
        own = self.labels[self.at_work] if self.at_work else None
        return [intent for intent in self._intents if intent.policy != own]

    def deliver(self, event: Event) -> None:
        for policy in self.listeners:
            self._call(policy, policy.on_event, event, self._traffic, self._controls[policy])

    def wake(self, labels: Sequence[str]) -> None:
        for policy in self.enabled:
            if self.labels[policy] in labels:
                self._controls[policy].wake_now()

    def tick(self, changes: Callable[[], int]) -> None:
        """`changes` counts the events that wake a policy which waits for one."""
        for policy in self.enabled:
            control = self._controls[policy]
            is_woken = control.wakes_on_change and changes() != self._changes_then
            if is_woken or self._traffic.time >= control.wakes_at:
                control.wake_now()
                self._call(policy, policy.on_tick, self._traffic, control)
        self.wakes_at, self.wakes_on_change = math.inf, False
        for policy in self.enabled:
            self.wakes_at = min(self.wakes_at, self._controls[policy].wakes_at)
            self.wakes_on_change |= self._controls[policy].wakes_on_change
        if self.wakes_on_change:
            self._changes_then = changes()

    def watches(self, train: Train) -> bool:
        return any(self._call(policy, policy.watches, train) for policy in self.enabled)

    def metrics(self) -> dict[str, float | None]:
        """A policy cannot replace one of otbridge's metrics, or one of another kind of policy."""
        figures: dict[str, float | None] = {}
        owners: dict[str, Policy] = {}
        for policy in self.enabled:
            for name, value in (self._call(policy, checked_metrics, policy, self._traffic) or {}).items():
                owner = owners.setdefault(name, policy)
                if name in BUILT_IN or type(owner) is not type(policy):
                    whose = "otbridge" if name in BUILT_IN else self.labels[owner]
                    text = f"{line_of(policy.metrics)}: the metric '{name}' is refused, since {whose} has that name."
                    self._warnings.warn(f"{self.labels[policy]}: {text}", is_grave=True, policy=self.labels[policy])
                else:
                    figures[name] = value
        return figures


def frame_of_policy(frame: FrameType | None) -> FrameType | None:
    """Within the stack that ends in `frame`: the frame of the policy's method that a runner has called, if any."""
    while frame is not None:
        caller = frame.f_back
        if caller is not None and caller.f_code is PolicyRunner._call.__code__:
            return frame
        frame = caller
    return None


def labels_of(policies: Sequence[Policy]) -> dict[Policy, str]:
    """Names that tell two policies of one kind apart."""
    labels: dict[Policy, str] = {}
    for policy in policies:
        count = sum(other.name == policy.name for other in labels)
        labels[policy] = f"{policy.name} ({count + 1})" if count else policy.name
    return labels
