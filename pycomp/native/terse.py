"""Gives LLVM half of the code that numba would, for functions that hold no references.

numba writes for the general case: it clears each variable after its last use, tests each call for an exception,
compiles `min`, `max` and `int` as functions, and counts a range's elements by division. LLVM removes all that, but
writing, parsing and removing it takes long. The arithmetic is numba's own, so no digit depends on this.
"""

import operator
from collections import Counter
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, ir, types
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.imputils import lower_builtin
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.core.typing import templates
from numba.cpython.builtins import cast_int, do_minmax


def _least(*_: Any) -> None:
    """Stands for `min` of several numbers."""


def _greatest(*_: Any) -> None:
    """And for `max`."""


def _define(function: Any, comparison: Any) -> None:
    @templates.infer_global(function)
    class Typing(templates.AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            kinds = [types.unliteral(each) for each in args]
            return templates.signature(self.context.unify_types(*kinds), *kinds) if len(args) > 1 else None

    @lower_builtin(function, types.VarArg(types.Any))
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return do_minmax(context, builder, signature.args, args, comparison)


_define(_least, operator.lt)
_define(_greatest, operator.gt)
_BUILTINS = {"min": _least, "max": _greatest, "int": cast_int}


@register_pass(mutates_CFG=False, analysis_only=False)
class InlineBuiltins(FunctionPass):
    _name = "pycomp_inline_builtins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for each in block.find_insts(ir.Assign):
                if isinstance(each.value, ir.Global) and any(each.value.value is f for f in (min, max, int)):
                    each.value.value = _BUILTINS[each.value.value.__name__]
        return True


class _Lower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """A variable needs no memory if it is assigned once, in a block that comes before every use on every path."""
        blocks = self.func_ir.blocks
        assigned = [(each.target.name, label) for label in blocks for each in blocks[label].find_insts(ir.Assign)]
        counts, dominators = Counter(name for name, _ in assigned), compute_cfg_from_blocks(blocks).dominators()
        homes = {name: label for name, label in assigned if counts[name] == 1}
        for label, names in compute_use_defs(blocks).usemap.items():
            for name in names & homes.keys():
                if not (homes[name] < label and homes[name] in dominators.get(label, ())):
                    del homes[name]
        self._singly_assigned_vars, self._blk_local_varmap = set(homes), {}

    def pre_block(self, block: Any) -> None:
        pass

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def lower_assign(self, kind: Any, assignment: Any) -> Any:
        if isinstance(kind, types.Dispatcher):
            return self.context.get_dummy_value()
        return super().lower_assign(kind, assignment)

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        builder, operation = self.builder, expression.op
        if (
            operation == "getiter"
            and kind == types.range_iter64_type == self.typeof(expression.value.name).iterator_type
        ):
            start, stop, step = (builder.extract_value(self.loadvar(expression.value.name), k) for k in range(3))
            counter = cgutils.alloca_once(builder, start.type)
            builder.store(start, counter)
            return self._packed(kind, counter, stop, step)
        if operation == "iternext" and self.typeof(expression.value.name) == types.range_iter64_type:
            counter, stop, step = (builder.extract_value(self.loadvar(expression.value.name), k) for k in range(3))
            value = builder.load(counter)
            builder.store(builder.add(value, step, flags=["nsw"]), counter)
            below, above = (builder.icmp_signed(sign, value, stop) for sign in "<>")
            within = builder.select(builder.icmp_signed("<", step, step.type(0)), above, below)
            return self._packed(kind, value, within)
        if operation in ("pair_first", "pair_second"):
            return builder.extract_value(self.loadvar(expression.value.name), int(operation == "pair_second"))
        return super().lower_expr(kind, expression)

    def _packed(self, kind: Any, *members: Any) -> Any:
        packed = self.context.get_constant_undef(kind)
        for place, member in enumerate(members):
            packed = self.builder.insert_value(packed, member, place)
        return packed

    def _lower_call_normal(self, kind: Any, call: Any, signature: Any) -> Any:
        if kind == self.context.typing_context.resolve_value_type(range) and signature.return_type.dtype == types.int64:
            bounds = self.fold_call_args(kind, signature, call.args, call.vararg, call.kws)
            zero, one = bounds[0].type(0), bounds[0].type(1)
            return self._packed(signature.return_type, *([zero] * (len(bounds) == 1) + bounds + [one])[:3])
        callee = kind.dispatcher.overloads.get(signature.args) if isinstance(kind, types.Dispatcher) else None
        if not (callee and getattr(callee.library, "never_raises", False)):
            return super()._lower_call_normal(kind, call, signature)
        self.library.add_linking_library(callee.library)
        function = self.context.declare_function(self.module, callee.fndesc)
        arguments = self.fold_call_args(kind, signature, call.args, call.vararg, call.kws)
        arguments = self.context.get_arg_packer(signature.args).as_arguments(self.builder, arguments)
        result = cgutils.alloca_once(self.builder, function.args[0].type.pointee)
        self.builder.call(function, [result, function.args[1].type(None), *arguments])
        return self.context.get_returned_value(self.builder, signature.return_type, self.builder.load(result))

    def post_lower(self) -> None:
        super().post_lower()
        ends = [block.terminator for block in self.function.blocks if isinstance(block.terminator, llvm.Ret)]
        self.library.never_raises = all(getattr(end.return_value, "constant", None) == 0 for end in ends)


@register_pass(mutates_CFG=True, analysis_only=False)
class TerseLowering(NativeLowering):
    _name = "pycomp_terse_lowering"

    @property
    def lowering_class(self) -> type:
        return _Lower
