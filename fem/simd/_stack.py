"""A compiler that aligns the stack of each kernel.

LLVM otherwise spills vectors to unaligned places on the stack, and in a thread where one of them
straddles two pages the kernel takes twice as long.
"""

from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing

from ._lanes import LANES, intrinsic


@intrinsic
def _align_stack(_: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once(builder, llvm.VectorType(llvm.DoubleType(), LANES))
        slot.align = 64
        in_use = llvm.FunctionType(llvm.VoidType(), [slot.type])
        builder.asm(in_use, "", "r", [slot], side_effect=True)

    return types.void(), emit


@register_pass(mutates_CFG=False, analysis_only=False)
class _CallAlignStack(FunctionPass):
    _name = "fem_align_stack"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        entry = state.func_ir.blocks[min(state.func_ir.blocks)]
        function, result = (ir.Var(entry.scope, name, entry.loc) for name in ("$align", "$aligned"))
        entry.body[-1:-1] = [
            ir.Assign(ir.Global("_align_stack", _align_stack, entry.loc), function, entry.loc),
            ir.Assign(ir.Expr.call(function, (), (), entry.loc), result, entry.loc),
        ]
        return True


class AligningCompiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        index = [step for step, _ in pipeline.passes].index(IRProcessing)
        pipeline.add_pass_after(_CallAlignStack, pipeline.passes[index - 1][0])
        pipeline.finalize()
        return [pipeline]
