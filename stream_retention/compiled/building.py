"""How Numba builds a kernel, without the work that only slows a first start.

Numba makes machine code and a Python wrapper for every function, and again for each constant that
it is called with. A kernel that another calls is always inlined, so it needs none of that. These
are Numba's private parts, which is why `setup.cfg` holds it to one minor version.
"""

from functools import cached_property
from typing import Any

from llvmlite import binding, ir
from numba.core import codegen, compiler, dispatcher, registry, types, typing


class _PartLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that others call.

    It stays LLVM's intermediate code, to be optimised inside its callers.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WholeLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel that Python calls.

    It is optimised once. Numba's round before that is for reference counts, which kernels lack.
    """

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """For the cache. Nothing links to this code, so its names are all that a start needs."""
        module, names = self._final_module, ir.Module()
        for symbol in (*module.functions, *module.global_variables):
            if not symbol.is_declaration and symbol.linkage.name not in ("private", "internal"):
                ir.GlobalVariable(names, ir.IntType(8), symbol.name).linkage = "common"
        return binding.parse_assembly(str(names))


class _PartCompiler(compiler.Compiler):  # type: ignore[misc]
    """The compiler of a kernel that others call, into which it is inlined."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.flags.forceinline = True  # Passing arrays costs more than most helpers do.
        state.library = _PartLibrary(state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _WholeCompiler(compiler.Compiler):  # type: ignore[misc]
    """The compiler of a kernel that Python calls, whose code can be cached."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _WholeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """A compiled function.

    It is built whole when Python calls it, and as a part when another kernel does.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options, _WholeCompiler)
        self._parts: dict[tuple[Any, ...], Any] = {}

    @cached_property
    def _part_compiler(self) -> Any:
        return dispatcher._FunctionCompiler(
            self.py_func, self.targetdescr, self.targetoptions, {}, _PartCompiler
        )

    def get_call_template(self, args: Any, kws: Any) -> Any:
        parameters, given = self._compiler.fold_argument_types(args, kws)
        part = self._part(tuple(map(types.unliteral, given)))
        name = self.py_func.__name__
        return typing.make_concrete_template(name, name, [part.signature]), parameters, given, {}

    def get_overload(self, args: Any) -> Any:
        """What the caller's code knows the part by."""
        return self._parts[tuple(args)].fndesc

    def _part(self, args: tuple[Any, ...]) -> Any:
        if args not in self._parts:
            part = self._parts[args] = self._part_compiler.compile(args, None)
            self.targetctx.insert_user_function(part.fndesc, part.fndesc, [part.library])
        return self._parts[args]
