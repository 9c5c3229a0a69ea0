"""Our Numba pipeline. It lets LLVM use 512-bit vectors, where on Intel servers it would keep to 256.

Numba has no public way to ask for that. This file alone uses its compiler's private classes, which is why
pyproject.toml bounds Numba's version from above.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core import compiler, lowering, typed_passes
from numba.core.compiler_machinery import register_pass


class _Lower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        set.add(self.function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own `add` refuses it
        if self.flags.release_gil:  # a kernel, and no helper
            _keep_own_helpers(self.library)


def _keep_own_helpers(library: Any) -> None:
    """Make a kernel call the copies of its helpers that were optimised with it.

    Read from the cache, it does. Fresh from the compiler, it would call those that were compiled alone, which
    round differently: the same trade would then have other bits in the process that compiled it.
    """
    optimise = library._optimize_final_module

    def optimise_and_hide() -> None:
        optimise()
        for function in library._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal

    library._optimize_final_module = optimise_and_hide


@register_pass(mutates_CFG=True, analysis_only=False)
class _WideLowering(typed_passes.NativeLowering):
    _name = "wide_lowering"

    @property
    def lowering_class(self) -> type[lowering.Lower]:
        return _Lower


class WideCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_WideLowering if step is typed_passes.NativeLowering else step, about)
            for step, about in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
