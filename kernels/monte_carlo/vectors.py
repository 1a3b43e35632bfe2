"""Vectors of lanes as values inside kernels.

They are LLVM's vector types, which it lowers to whatever the CPU has: nothing is left to the
auto-vectoriser. A vector takes `+ - *`, `& | ^ >>` and `< == >=` with another of its type or with
a scalar, which is converted to that type. Integers wrap around, and `>>` brings in zeros. A
comparison gives a mask.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from poresweep.kernels import numba_internals
from poresweep.kernels.jit import jit_with

# A bare kernel that only other kernels call, and that LLVM must inline.
inlined = jit_with(_nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True, forceinline=True)

_REGISTER_LANES = 16  # 32-bit lanes in the widest register
_MASK_PIECE = 32  # lanes whose bits AVX2 gathers in one instruction

Typed = tuple[Any, Callable[..., Any]]  # what an intrinsic returns: a signature and its code


class Vector(types.Type):  # type: ignore[misc]
    """The numba type of `width` numbers of one `dtype`. A mask is a vector of booleans."""

    def __init__(self, dtype: Any, width: int) -> None:
        self.dtype = dtype
        self.width = width
        super().__init__(f"Vector({dtype}, {width})")

    @property
    def real(self) -> bool:
        return isinstance(self.dtype, types.Float)


@register_model(Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    """The form of a `Vector` in machine code, which is LLVM's vector type."""

    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.width))


def _spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """Return a vector as it is, or a scalar in every lane."""
    if isinstance(given, Vector):
        return value
    blank = ir.Constant(context.get_value_type(vector), None)
    scalar = context.cast(builder, value, given, vector.dtype)
    first = builder.insert_element(blank, scalar, cgutils.int32_t(0))
    zeros = ir.Constant(ir.VectorType(cgutils.int32_t, vector.width), None)
    return builder.shuffle_vector(first, blank, zeros)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions, in the version for the first argument's type."""
    vector = arguments[0].type
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _address(context: Any, builder: Any, array: Any, kind: Any, of: Any) -> Any:
    """Return a pointer to an array's data, as if that were of the LLVM type `of`."""
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, of.as_pointer())


def _pick_lanes(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    """Return the vector that has these lanes of another, in this order."""
    picks = ir.VectorType(cgutils.int32_t, len(lanes))(list(lanes))
    return builder.shuffle_vector(vector, vector, picks)


def _has_mask_registers(context: Any) -> bool:
    """Tell whether the CPU has AVX-512. Without it LLVM would move a mask one bit at a time."""
    with numba_internals.guarded("the CPU's features"):
        return "+avx512bw" in numba_internals.target_cpu(context.codegen())[2]
    return False


def _define(symbol: Any, emit: Callable[..., Any], *, compares: bool = False) -> None:
    """Teach numba a binary operator on vectors, whose code `emit` writes."""

    @type_callable(symbol)  # type: ignore[untyped-decorator]
    def result(context: Any) -> Any:
        def typer(a: Any, b: Any) -> Vector | None:
            if isinstance(a, Vector) and (a == b or isinstance(b, types.Number)):
                return Vector(types.boolean, a.width) if compares else a
            return None

        return typer

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, other = signature.args
        second = _spread(context, builder, arguments[1], other, vector)
        return emit(builder, vector, arguments[0], second)

    lower_builtin(symbol, Vector, Vector)(code)
    lower_builtin(symbol, Vector, types.Number)(code)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        return getattr(builder, f"f{name}" if vector.real else name)(a, b)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
        if vector.real:
            return builder.fcmp_ordered(sign, a, b)
        return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(sign, a, b)

    return emit


for _name in ("add", "sub", "mul", "and_", "or_", "xor"):
    _define(getattr(operator, _name), _arithmetic(_name))
_define(operator.rshift, _arithmetic("lshr"))
_define(operator.eq, _comparison("=="), compares=True)
_define(operator.lt, _comparison("<"), compares=True)
_define(operator.ge, _comparison(">="), compares=True)


def _load(typing: Any, array: Any) -> Typed:
    """Load the vector in an array whose length is part of its type: a field of a record."""
    vector = Vector(array.dtype, array.shape[0])

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        of = context.get_value_type(vector)
        return builder.load(_address(context, builder, arguments[0], array, of), align=1)

    return vector(array), code


def _load_mask(typing: Any, array: Any) -> Typed:
    """Load the mask whose lane k is bit k of a record's field of bytes."""
    width = 8 * array.shape[0]
    mask = Vector(types.boolean, width)

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        native = _has_mask_registers(context)
        of = context.get_value_type(mask if native else Vector(types.uint8, width // 8))
        loaded = builder.load(_address(context, builder, arguments[0], array, of), align=1)
        if native:
            return loaded
        # Copy each byte to its eight lanes, and let each lane test its own bit of it.
        repeated = _pick_lanes(builder, loaded, [lane // 8 for lane in range(width)])
        bits = repeated.type([1 << lane % 8 for lane in range(width)])
        return builder.icmp_unsigned("==", builder.and_(repeated, bits), bits)

    return mask(array), code


def _store(typing: Any, array: Any, vector: Any) -> Typed:
    """Store a vector or a mask, as `load` or `load_mask` would read it."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, value = arguments
        pieces = [value]
        if vector.dtype == types.boolean and not _has_mask_registers(context):
            size = min(vector.width, _MASK_PIECE)
            pieces = [
                builder.bitcast(_pick_lanes(builder, value, range(k, k + size)), ir.IntType(size))
                for k in range(0, vector.width, size)
            ]
        address = _address(context, builder, target, array, pieces[0].type)
        for k, piece in enumerate(pieces):
            builder.store(piece, builder.gep(address, [cgutils.int32_t(k)]), align=1)

    return types.none(array, vector), code


def _spread_like(typing: Any, scalar: Any, like: Any) -> Typed:
    """Return a scalar in as many lanes as `like` has."""
    vector = Vector(scalar, like.width)

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _spread(context, builder, arguments[0], scalar, vector)

    return vector(scalar, like), code


def _where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Typed:
    """Take each lane from `chosen` where the mask is set, and from `otherwise` elsewhere."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return chosen(mask, chosen, otherwise), code


def _multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """Return a·b + c, with one rounding or two as the CPU likes. No result may depend on it."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [
            _spread(context, builder, value, given, a)
            for value, given in zip(arguments, signature.args, strict=True)
        ]
        return _call(builder, "fmuladd", terms[0].type, *terms)

    return a(a, b, c), code


def _convert(typing: Any, integers: Any, kind: Any) -> Typed:
    """Convert integers to floats, or to integers of another size."""
    result = Vector(kind.instance_type, integers.width)
    signed = integers.dtype.signed
    if result.real:
        instruction = "sitofp" if signed else "uitofp"
    elif result.dtype.bitwidth < integers.dtype.bitwidth:
        instruction = "trunc"
    else:
        instruction = "sext" if signed else "zext"

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(arguments[0], context.get_value_type(result))

    return result(integers, kind), code


def _reinterpret(typing: Any, vector: Any, kind: Any) -> Typed:
    """Read the same bits as another type of the same size."""
    result = Vector(kind.instance_type, vector.width)

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return result(vector, kind), code


def _any_below(typing: Any, unsigned: Any, limit: Any) -> Typed:
    """Tell whether any lane is below a limit.

    The two halves are folded by their minimum until they fit a register, to make one comparison.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        least, width = arguments[0], unsigned.width
        while width > _REGISTER_LANES:
            width //= 2
            halves = [_pick_lanes(builder, least, range(k, k + width)) for k in (0, width)]
            least = _call(builder, "umin", halves[0].type, *halves)
        bound = _spread(context, builder, arguments[1], limit, Vector(unsigned.dtype, width))
        below = builder.icmp_unsigned("<", least, bound)
        return _call(builder, "vector.reduce.or", cgutils.bool_t, below)

    return types.boolean(unsigned, limit), code


def _prefetch(typing: Any, array: Any, index: Any) -> Typed:
    """Start reading `array[index]` into the cache. An index past the end does no harm."""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.uint64)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        function = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        to_read, nearest_cache, is_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(
            cgutils.get_or_insert_function(builder.module, function, "llvm.prefetch.p0"),
            [address, to_read, nearest_cache, is_data],
        )

    return types.none(array, index), code


def _following(typing: Any, index: Any) -> Typed:
    """Return index + 1, but hide that from the optimiser behind an empty line of assembly.

    It then can't unroll the loop, which for a few turns would only add branches.
    """

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.add(arguments[0], arguments[0].type(1))
        return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], False)

    return index(index), code


load = intrinsic(_load)
load_mask = intrinsic(_load_mask)
store = intrinsic(_store)
spread = intrinsic(_spread_like)
where = intrinsic(_where)
multiply_add = intrinsic(_multiply_add)
convert = intrinsic(_convert)
reinterpret = intrinsic(_reinterpret)
any_below = intrinsic(_any_below)
prefetch = intrinsic(_prefetch)
following = intrinsic(_following)
