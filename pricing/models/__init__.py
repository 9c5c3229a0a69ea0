"""Model: how an underlying moves, given its market. It knows no engine."""
