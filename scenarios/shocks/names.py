"""The sets of scenarios that a run can have, and the axes of each."""

BASE, GRID, STRESS, BASEL, HISTORY = "base", "grid", "stress", "basel", "history"
LADDER = "ladder"  # of the totals' currency against all others
BUCKETS = "buckets"  # no set, but stored and totalled beside them
AXES: dict[str, tuple[str, ...]] = {
    BASE: (),
    GRID: ("spot_shock", "vol_shock", "rate_shock"),
    LADDER: ("currency_shock",),
    STRESS: ("scenario",),
    BASEL: ("basel_spot", "basel_vol"),
    HISTORY: ("date",),
}
