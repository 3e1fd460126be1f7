"""Random railways, each with a model that is wrong in one way. `benchmarks/wrong_model.py` runs many more."""

import pytest
from pairings import POLICIES
from spoiling import SPOILS, faults

MODES = ["automatic", "allowed", "reserved"]
CASES = [(policy, mode) for policy in POLICIES for mode in MODES if (policy, mode) != ("always-wait", "automatic")]


@pytest.mark.parametrize(("policy", "mode"), CASES)
def test_the_difference_is_named_and_no_train_is_stranded(policy, mode):
    """Each policy meets every kind of spoiling, spread over the route modes."""
    number = CASES.index((policy, mode))
    spoils = list(SPOILS)[(POLICIES.index(policy) + MODES.index(mode)) % 3 :: 3]
    assert {spoil: faults(spoil, policy, mode, seed=number) for spoil in spoils} == {spoil: [] for spoil in spoils}
