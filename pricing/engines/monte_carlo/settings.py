"""How paths are counted."""

import math

REPLICATES = 16  # independently scrambled sets of paths; their scatter gives the error bar
LANES = 128  # paths that advance together
FEWEST_PATHS = REPLICATES * LANES


def paths_per_replicate(paths: int) -> int:
    return math.ceil(paths / FEWEST_PATHS) * LANES
