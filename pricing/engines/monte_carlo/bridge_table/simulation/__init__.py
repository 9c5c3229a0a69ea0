"""The kernels that simulate Brownian bridges, and count those that touch one barrier or stay between two."""
