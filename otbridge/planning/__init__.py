"""Pure calculations that policies and commands share. The names here are public; docs/library.md lists them."""

from otbridge.planning import waiting
from otbridge.planning.closure_cycle import ClosureTraffic, split_batch
from otbridge.planning.closure_order import ClosureTrain, Plan, Sequencer, sequence
from otbridge.planning.closure_rules import PASSENGER, ClosureRules, freight_restart_min

__all__ = [
    "PASSENGER",
    "ClosureRules",
    "ClosureTraffic",
    "ClosureTrain",
    "Plan",
    "Sequencer",
    "freight_restart_min",
    "sequence",
    "split_batch",
    "waiting",
]
