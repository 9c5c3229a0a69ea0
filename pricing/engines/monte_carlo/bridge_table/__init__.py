"""The shared method: bridges simulated once for a schedule, and every cell integrated against them.

Start with `shared`, which derives the method and defines its letters. From the contract down:

    contracts     barriers, survival, cash_at_hit (with horizons), lookbacks
    Greeks        derivatives
    integration   quadrature (with quadrature_kernel and lattice); corridor for two barriers
    tables        touch_table; corridor_table
    simulation    touch_counts; survivor_counts; on a GPU, cuda and cuda_kernels

`units` holds the types in which the letters travel between them.
"""
