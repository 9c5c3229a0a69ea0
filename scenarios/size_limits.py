"""Sizes past which input is refused at once. Each is far above real use."""

FILE_BYTES = 2 * 10**9
JOB_BYTES = 10**7
TRADES = 10_000_000  # and the rows of any other table
COLUMNS = 100_000
AXIS_POINTS = 10_001
SCENARIOS = 1_000_000  # for one trade: the grid, stresses and history together
TENORS = 200
STRESS_DAYS = 36_500  # a century
CELLS = 10**12  # trades times scenarios
