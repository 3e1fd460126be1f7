"""How look-ahead's gain at Zdice changes when its model is 5 % off the railway, as it will be with OpenTrack.

Only the policy's model differs: its top speeds, effort and braking are all 5 % too low, or all 5 % too high.
"""

import json

from paired import difference, runs

SEEDS = 100
FACTORS = {"exact": 1.0, "5 % low": 0.95, "5 % high": 1.05}

if __name__ == "__main__":
    plain = runs("zdice", "none", SEEDS)
    arms = {name: runs("zdice", "lookahead", SEEDS, factor=factor) for name, factor in FACTORS.items()}
    print(json.dumps({name: difference(arm, plain, "weighted_lateness_min").text() for name, arm in arms.items()}))
