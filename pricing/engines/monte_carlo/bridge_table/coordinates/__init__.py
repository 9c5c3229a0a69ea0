"""The variables of the integrals: standard units, a trade's cells, their groups, and the quadrature nodes."""
