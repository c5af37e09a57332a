"""C structs for numba, passed as one pointer.

numba passes a tuple of arrays field by field and counts references to each, which costs more than a jump should.
Here a class with annotated fields describes a struct of 8-byte words. Python fills it through a NumPy record, and
compiled code reads it by attribute. A pointer to a struct is also an array of them. Nothing checks bounds.
"""

import operator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.core.datamodel import models
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing import templates
from numba.extending import intrinsic, register_model

_WORD, _DOUBLE = ir.IntType(64), ir.DoubleType()


class _Buffer:
    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> Any: ...
        def __setitem__(self, index: int, value: Any) -> None: ...


class Floats(_Buffer):
    """A field that points at float64 values."""


class Ints(_Buffer):
    """A field that points at int64 values."""


class Words(_Buffer):
    """A field that points at uint64 values."""


class _StructPointer(types.Type):
    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields = fields
        super().__init__(name)


_FIELD_TYPES = {
    int: types.int64,
    float: types.float64,
    Floats: types.CPointer(types.float64),
    Ints: types.CPointer(types.int64),
    Words: types.CPointer(types.uint64),
}


class Struct:
    """Subclass it with fields of type int, float, Floats, Ints, Words or another Struct (a pointer to it).

    In compiled code, `Name.at(address)` must be bound to a global first: `as_name = Name.at`.
    """

    fields: ClassVar[tuple[str, ...]]
    dtype: ClassVar[np.dtype]
    pointer: ClassVar[Any]
    at: ClassVar[Any]

    def __init_subclass__(cls) -> None:
        kinds = dict(cls.__annotations__)
        cls.fields = tuple(kinds)
        cls.dtype = np.dtype([(name, "f8" if kind is float else "i8") for name, kind in kinds.items()])
        fields = {name: _FIELD_TYPES.get(kind) or kind.pointer for name, kind in kinds.items()}
        cls.pointer = _StructPointer(f"{cls.__module__}.{cls.__name__}", fields)
        cls.at = _cast_to(cls.pointer)

    if TYPE_CHECKING:

        def __getitem__(self, index: int) -> Self: ...


class Record:
    """One struct, seen from Python. Assigning an array or a Record to a field stores its address and keeps it alive."""

    def __init__(self, struct: type[Struct], **fields: Any) -> None:
        memory = np.zeros(1, struct.dtype)
        vars(self).update(address=address_of(memory), _row=memory[0], _held={})
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        self._held.pop(name, None)
        if isinstance(value, np.ndarray | Record):
            self._held[name] = value
            value = value.address if isinstance(value, Record) else address_of(value)
        self._row[name] = value or 0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._held[name] if name in self._held else self._row[name].item()


def address_of(array: np.ndarray) -> int:
    assert array.flags.c_contiguous and array.itemsize % 8 == 0
    return array.ctypes.data


register_model(_StructPointer)(models.OpaqueModel)


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _StructPointer

    def generic_resolve(self, struct: _StructPointer, name: str) -> Any:  # type: ignore[override]
        return struct.fields.get(name)


@templates.infer_global(operator.getitem)
class _Element(templates.AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        if isinstance(args[0], _StructPointer) and isinstance(args[1], types.Integer):
            return templates.signature(args[0], args[0], types.int64)
        return None


def _word(builder: Any, pointer: Any, offset: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [offset], inbounds=True), kind)


def _field(context: Any, builder: Any, struct: _StructPointer, pointer: Any, name: str) -> Any:
    kind = context.get_value_type(struct.fields[name]).as_pointer()
    return _word(builder, pointer, _WORD(8 * list(struct.fields).index(name)), kind)


def _tagged(builder: Any, access: Any, struct: _StructPointer, name: str) -> Any:
    """Tell LLVM that two different fields never overlap, so that it can keep one in a register."""
    add = builder.module.add_metadata
    field = add([f"{struct.name}.{name}", add(["pycomp"]), _WORD(0)])
    access.set_metadata("tbaa", add([field, field, _WORD(0)]))
    return access


@lower_getattr_generic(_StructPointer)
def _read(context: Any, builder: Any, struct: _StructPointer, pointer: Any, name: str) -> Any:
    return _tagged(builder, builder.load(_field(context, builder, struct, pointer, name)), struct, name)


@lower_setattr_generic(_StructPointer)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, args[1], given, struct.fields[name])
    _tagged(builder, builder.store(value, _field(context, builder, struct, args[0], name)), struct, name)


@lower_builtin(operator.getitem, _StructPointer, types.int64)
def _element(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _word(builder, args[0], builder.mul(args[1], _WORD(8 * len(signature.args[0].fields))), args[0].type)


def _cast_to(pointer: Any) -> Any:
    def cast(_: Any, address: Any) -> Any:
        return pointer(types.int64), lambda c, builder, _, args: builder.inttoptr(args[0], c.get_value_type(pointer))

    return intrinsic(cast)


@intrinsic
def _address(_: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda _, builder, __, args: builder.ptrtoint(args[0], _WORD)


@intrinsic
def _shifted(_: Any, pointer: Any, count: Any) -> Any:
    return pointer(pointer, types.int64), lambda _, builder, __, args: builder.gep(args[0], [args[1]])


def _caller(result: Any, arguments: list[Any]) -> Any:
    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        returns = ir.VoidType() if result is types.void else _DOUBLE
        kind = ir.FunctionType(returns, [each.type for each in args[1:]])
        value = builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value() if result is types.void else value

    return result(types.int64, *arguments), generate


@intrinsic
def _execute(_: Any, function: Any, values: Any, out: Any) -> Any:
    signature, call = _caller(types.void, [_FIELD_TYPES[Floats]] * 2)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        record = builder.inttoptr(args[0], _WORD.as_pointer())
        return call(context, builder, _, [builder.load(record), *args[1:], record])

    return signature, generate


@intrinsic
def _call_hook(_: Any, function: Any, first: Any, second: Any) -> Any:
    return _caller(types.float64, [types.int64] * 2)


@intrinsic
def _call_special(_: Any, function: Any, first: Any, second: Any, flag: Any) -> Any:
    return _caller(types.float64, [types.float64, types.float64, types.int32])


@intrinsic
def _call_unary(_: Any, function: Any, argument: Any, flag: Any) -> Any:
    return _caller(types.float64, [types.float64, types.int32])


address: Any = _address
"""`address(pointer)`: 0 for a field that was given nothing."""
shifted: Any = _shifted
"""`shifted(buffer, count)`: the buffer from its element `count` on."""
execute: Any = _execute
"""`execute(function, values, out)`: run a function that the model compiler emitted."""
call_hook: Any = _call_hook
"""`call_hook(function, a, b)`: run a `callback(HOOK)`."""
call_special: Any = _call_special
"""`call_special(function, a, b, 0)`: run a two-argument function of `scipy.special.cython_special`."""
call_unary: Any = _call_unary
"""`call_unary(function, a, 0)`: the same with one argument."""
HOOK = types.float64(types.int64, types.int64)
as_ints: Any = _cast_to(_FIELD_TYPES[Ints])
as_floats: Any = _cast_to(_FIELD_TYPES[Floats])
"""`as_floats(array.ctypes.data)`: an array as a buffer."""
