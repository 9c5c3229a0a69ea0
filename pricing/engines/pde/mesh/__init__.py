"""Where the nodes and the time steps lie, for one contract and its market."""
