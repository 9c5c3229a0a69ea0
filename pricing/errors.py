class PricingError(ValueError):
    """A contract, market or setting that cannot be priced. The message says why."""


class GpuLost(RuntimeError):
    """This process's CUDA context is unusable. Only a new process can use the GPU again."""
