"""A few of the kills of `make soak`."""

import pytest

from tests import soak


@pytest.mark.long
def test_a_cube_has_the_same_bits_after_kills_at_random_moments(tmp_path):
    tally = soak.soak(tmp_path, kills=7, seed=1, set_ups=soak.SET_UPS[:2])
    assert sum(tally[victim] for victim in soak.VICTIMS) == 7 and tally["cubes"] >= 2
