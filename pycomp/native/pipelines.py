"""numba pipelines that optimize a deep tree of small functions once, at its root.

By default numba optimizes and assembles each function with all its callees, and so again at every level above it:
the kernel then takes more than ten minutes to compile. Like `cache`, this relies on numba's internals.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.types import BooleanLiteral, IntegerLiteral

from pycomp.native.terse import InlineBuiltins, TerseLowering

# They serve array expressions, `with` blocks, closures, inlined overloads and the counting of references, none of which
# such functions use.
_NEEDLESS_PASSES = {
    "inline_closure_likes",
    "ir_processing",
    "ir_legalization",
    "nopython_rewrites",
    "inline_overloads",
    "with_lifting",
    "dump_parfor_diagnostics",
}
# The first is as needless, and comes just before the types are inferred.
_REPLACED = {"find_literally": InlineBuiltins, "native_lowering": TerseLowering}


class CalleeDispatcher(CPUDispatcher):
    """numba would compile a function anew for each constant that it is called with."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        plain = [each.literal_type if isinstance(each, IntegerLiteral | BooleanLiteral) else each for each in args]
        return super().get_call_template(tuple(plain), kws)


class _NoEnvironment:
    """A code generator for a function that is never loaded by itself."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _CalleeLibrary(_Library):
    @property
    def codegen(self) -> Any:
        return _NoEnvironment(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """With all its callees, for a caller that numba's own pipeline compiles."""
        if self._shared_module is None:
            self._shared_module = self._final_module.clone()
            _link_callees(self, self._shared_module)
            for function in self._shared_module.functions:
                if not function.is_declaration and function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


def _link_callees(library: Any, module: Any) -> None:
    """Each once. numba would copy a function into every caller, and that caller into each of its own."""
    callees = dict.fromkeys(library._linking_libraries)
    for callee in (queue := list(callees)):
        if isinstance(callee, _CalleeLibrary):
            queue += [each for each in dict.fromkeys(callee._linking_libraries) if each not in callees]
            callees |= dict.fromkeys(callee._linking_libraries)
    # numba's own come last: the linker drops those of their functions that nothing refers to yet.
    for callee in sorted(callees, key=lambda each: not isinstance(each, _CalleeLibrary)):
        library._reload_init.update(callee._reload_init)
        ours = isinstance(callee, _CalleeLibrary)
        module.link_in(callee._final_module if ours else callee._get_module_for_linking(), preserve=True)


class _RootLibrary(_Library):
    def finalize(self) -> None:
        own = {function.name for function in self._final_module.functions if not function.is_declaration}
        _link_callees(self, self._final_module)
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in own:
                # Not "internal": its symbol would stand in for the function of that name in libraries loaded later.
                function.linkage = "private"
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        # Most loops here run once or twice.
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)
        self._final_module.verify()
        self._finalize_final_module()


def _compiler(library: type) -> type:
    class Pipeline(Compiler):
        def define_pipelines(self) -> list[Any]:
            (passes,) = super().define_pipelines()
            passes.passes = [
                (_REPLACED.get(each.name(), each), text)
                for each, text in passes.passes
                if each.name() not in _NEEDLESS_PASSES
            ]
            passes.finalize()
            return [passes]

        def compile_extra(self, function: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


CALLEE, ROOT = _compiler(_CalleeLibrary), _compiler(_RootLibrary)
