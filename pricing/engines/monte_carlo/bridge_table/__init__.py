"""The shared method: bridges simulated once for a schedule, and every cell integrated against them.

Start with `shared`, which derives the method and defines its letters. From the contract down:

    contracts     barriers, survival, cash_at_hit (with horizons), lookbacks
    set-up        workspace, cells, groups; quadrature for one barrier, corridor for two
    kernels       exact (with european), quadrature_kernel (with lattice), corridor_kernel, derivatives
    tables        touch_table; corridor_table
    simulation    touch_counts; survivor_counts

`processor` runs the kernels on the CPU and keeps the tables. On a GPU that is `cuda_processor`, whose
`cuda_integral_kernels` call the same functions; `cuda_counts` and `cuda_count_kernels` simulate there.
`units` holds the types in which the letters travel between them.
"""
