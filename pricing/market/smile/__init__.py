"""From quoted vols to one smooth surface with no arbitrage."""
