"""Pricing in this process, with no cluster, as the small commands and their Python functions do."""

from collections.abc import Iterator
from contextlib import contextmanager

from flows.console import Console
from pricing import PricingError
from pricing.numerics.jit import Kernel
from scenarios.errors import InputError


@contextmanager
def pricing_here() -> Iterator[None]:
    """For a block that prices in this process: say when kernels compile, and make a PricingError an InputError."""

    def announce() -> None:
        Console().say(
            "Compiling the pricing kernels. This happens once on each machine, and takes up to a minute."
        )
        Kernel.on_compile = None

    Kernel.on_compile = announce
    try:
        yield
    except PricingError as error:
        raise InputError(str(error)) from None
