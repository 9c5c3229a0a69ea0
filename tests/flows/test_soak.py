"""A few of the kills of `make soak`."""

import pytest

from tests import soak


@pytest.mark.slow
def test_a_cube_has_the_same_bits_after_kills_at_random_moments(tmp_path):
    """Each kind of victim is killed once on a cluster, and then a driver that prices by itself."""
    in_driver, on_cluster, *_ = soak.SET_UPS
    tally = soak.soak(tmp_path, kills=5, seed=1, set_ups=[on_cluster, in_driver])
    assert sum(tally[victim] for victim in soak.VICTIMS) == 5 and tally["cubes"] >= 2
