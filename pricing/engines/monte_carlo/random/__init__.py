"""Random numbers (`generator`), and the Brownian paths that both methods build from them (`paths`)."""
