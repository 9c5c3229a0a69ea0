"""The same simulations and integrals on a GPU, whose kernels call the CPU's own functions."""
