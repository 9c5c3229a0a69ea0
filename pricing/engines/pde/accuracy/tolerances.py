"""What the PDE promises, as shares of each figure's size. It checks each result against these."""

from pricing.engines.engine import Tolerances

TOLERANCES = Tolerances(price=2e-4, first_order=2e-3, second_order=2e-2)
# They are so many times wider with early exercise. It puts a kink in the Greeks, which each engine rounds its own way.
AMERICAN_FACTOR = 5
# They are wider too where a shock has put arbitrage into the surface, since its repair moves a price by more.
ARBITRAGE_FACTOR = 5

# A figure near 0 is judged against its typical size, `natural_scales` times the payoff's. These are shares of that.
LEAST_SIZE = 0.01  # any figure is refined as though it were at least this large
LEAST_UNSHOCKED_GREEK = 0.03  # and an unshocked Greek as though it were this large
# If that fails, a figure is kept if its error is small beside the same contract's at the money, which is about this.
AT_THE_MONEY = 0.4

# The shares of the tolerances that are aimed at.
PRECISE_AIMS = Tolerances(price=0.004, first_order=0.04, second_order=0.004)
ONE_SOLVE_AIMS = Tolerances(price=0.1, first_order=1, second_order=1)  # a finer price costs little
# An American price converges slower than it seems to.
AMERICAN_AIMS = Tolerances(price=0.2, first_order=5, second_order=5)
LOOKBACK_AIMS = Tolerances(price=1, first_order=1, second_order=0.7)  # short smiles fall anywhere on its mesh

# A bucket is the difference of two large terms, one at each end of its profile, so it converges slower than vega.
OF_BUCKETS = 2.5 * TOLERANCES.first_order
WORST_BUCKET_FACTOR = 10  # times that, on the finest mesh
