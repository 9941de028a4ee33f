"""Lets kernels pass a named tuple of arrays by its address.

numba passes a tuple as all the numbers in it: about ten for each array, and several hundred for a plan under trial.
Every call and every variable then holds them all, and most of the compiler's time goes into clearing that away again.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import extending, typeof, types
from numba.core import cgutils
from numba.core.typing import templates

Tuple = TypeVar("Tuple", bound=type)


class Fields(types.Type):  # type: ignore[misc]
    """numba's type for the address of a named tuple's fields, which lie in a structure that never changes."""

    def __init__(self, name: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members, self._kind = dict(members), name
        super().__init__(f"{name}({', '.join(f'{field}: {kind}' for field, kind in members)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        """What stands for the type in a function's symbol, where its whole name would take thousands of letters."""
        return self._kind, (self._code,)


def by_address(kind: Tuple) -> Tuple:
    """Decorate a named tuple that kernels only take, read by name and hand on. They cannot make or return one."""

    def find_type(value: Any, context: Any) -> Fields:
        return Fields(kind.__name__, tuple(zip(value._fields, map(typeof, value), strict=True)))

    extending.typeof_impl.register(kind)(find_type)
    return kind


class _Address(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Fields) -> None:
        members = [(manager.lookup(each).get_value_type(), isinstance(each, Fields)) for each in kind.members.values()]
        structure = ir.LiteralStructType([own.pointee if is_nested else own for own, is_nested in members])
        super().__init__(manager, kind, structure.as_pointer())


class _FieldTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = Fields

    def generic_resolve(self, kind: Fields, field: str) -> Any:
        return kind.members.get(field)


def _read_field(context: Any, builder: Any, kind: Fields, address: Any, field: str) -> Any:
    place = cgutils.gep_inbounds(builder, address, 0, list(kind.members).index(field))
    if isinstance(kind.members[field], Fields):
        return place
    signature = ir.FunctionType(place.type.pointee, [place.type])
    reader = cgutils.get_or_insert_function(builder.module, signature, f"raymine.read {place.type.pointee}")
    if reader.is_declaration:
        reader.linkage = "linkonce_odr"
        reader.attributes.add("alwaysinline")
        body = ir.IRBuilder(reader.append_basic_block())
        body.ret(_load_constant(body, reader.args[0]))
    return builder.call(reader, [place])


def _load_constant(builder: Any, place: Any) -> Any:
    """Load a value number by number. Each is marked as unchanging, so that loops read it once."""
    kind = place.type.pointee
    if not isinstance(kind, ir.Aggregate):
        number = builder.load(place)
        number.set_metadata("invariant.load", builder.module.add_metadata([]))
        return number
    value = kind(ir.Undefined)
    for at in range(len(kind)):
        value = builder.insert_value(value, _load_constant(builder, cgutils.gep_inbounds(builder, place, 0, at)), at)
    return value


def _unbox(kind: Fields, python: Any, unboxer: Any) -> Any:
    """Fill a structure on the stack of Python's call, which keeps the arrays alive."""
    builder = unboxer.builder
    address = cgutils.alloca_once(builder, unboxer.context.get_value_type(kind).pointee)
    _fill(kind, python, address, unboxer)
    # The optimiser takes "unchanging" to mean for ever, so it must not learn that this is the memory just written.
    hide = ir.FunctionType(address.type, [address.type])
    return extending.NativeValue(builder.asm(hide, "", "=r,0,~{memory}", [address], side_effect=True))


def _fill(kind: Any, python: Any, place: Any, unboxer: Any) -> None:
    builder, api = unboxer.builder, unboxer.pyapi
    if isinstance(kind, Fields | types.BaseTuple):
        for at, member in enumerate(kind.members.values() if isinstance(kind, Fields) else kind):
            _fill(member, api.tuple_getitem(python, at), cgutils.gep_inbounds(builder, place, 0, at), unboxer)
    elif isinstance(kind, types.Array):
        signature = ir.FunctionType(ir.IntType(32), [api.pyobj, api.voidptr])
        borrow = cgutils.get_or_insert_function(builder.module, signature, "numba_adapt_ndarray")
        builder.call(borrow, [python, builder.bitcast(place, api.voidptr)])
    else:
        builder.store(unboxer.unbox(kind, python).value, place)


_REGISTRATIONS: list[tuple[Callable[[Any], Any], Any]] = [
    (extending.register_model(Fields), _Address),
    (extending.infer_getattr, _FieldTypes),
    (extending.lower_getattr_generic(Fields), _read_field),
    (extending.unbox(Fields), _unbox),
]
for _register, _part in _REGISTRATIONS:
    _register(_part)
