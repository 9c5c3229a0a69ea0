"""The shared method: bridges simulated once for a schedule, and every cell integrated against them.

Start with `shared.py`, which derives the method and defines its letters. From the contract down:

    products/      what each product integrates
    setup/         finds an integral's groups and table, and queues its kernels
    tables/        the chances of a touch, simulated when first needed
    gpu/           the two kinds of kernel below, on a GPU
    processor.py   runs the integrals on the CPU, and caches the tables
    integrals/     the kernels that integrate
    simulation/    the kernels that simulate
    coordinates/   the letters of the derivation, as types
"""
