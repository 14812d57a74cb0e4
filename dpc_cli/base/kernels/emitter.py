"""Emitting LLVM's vector instructions for the loops of `simd`: portable ones, with short cuts for AVX2 and AVX-512."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

TILE_VECTORS = 8
"""With 32 registers, 3 × 8 sums leave room for the operands. With 16, a tile is taken in two halves."""
_SHORT, _AHEAD = 1024, 256  # bytes: of a column that is fetched whole, and ahead within a longer one
_PERMUTES = {
    (512, True): "avx512.vpermilvar.ps.512",
    (512, False): "avx512.permvar.df.512",
    (256, True): "avx.vpermilvar.ps.256",
}
"""By register width and single precision, an instruction that looks up each lane's two lowest bits in a table."""


class Emitter:
    """Vector operations in one precision, as wide as the target's registers."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any, real: Any) -> None:
        features = context.codegen().magic_tuple()[2].split(",")
        self.bits = 512 if "+avx512f" in features else 256 if "+avx2" in features else 128
        self.builder, self.real = builder, context.get_value_type(real)
        self.lanes = self.bits // real.bitwidth
        self.vector = ir.VectorType(self.real, self.lanes)
        self.stored, self.packed = kinds[0].dtype, kinds[0].dtype == types.uint32
        self._stored = context.get_value_type(self.stored)
        self.arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, types.Array)
            else context.cast(builder, value, kind, types.intp)
            for kind, value in zip(kinds, values, strict=True)
        ]

    def row(self, array: Any, number: Any) -> Any:
        return cgutils.pointer_add(
            self.builder, array.data, self.builder.mul(number, self.builder.extract_value(array.strides, 0))
        )

    def load(self, row: Any, at: Any) -> Any:
        return self.builder.load(self._pointer(row, at, self.vector), align=1)

    def store(self, value: Any, row: Any, at: Any) -> None:
        self.builder.store(value, self._pointer(row, at, self.vector), align=1)

    def plus(self, number: Any, more: int) -> Any:
        return self.builder.add(number, number.type(more))

    def splat(self, value: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(value.type, 1)(None), value, ir.IntType(32)(0))
        return self._shuffle(one, [0] * self.lanes)

    def multiply_add(self, left: Any, right: Any, total: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(left, right, flags=["contract"]), flags=["contract"])

    def total(self, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            vector = self.builder.fadd(*(self._shuffle(vector, [*range(at, at + half)]) for at in (0, half)))
        return self.builder.extract_element(vector, ir.IntType(32)(0))

    def table(self, tables: Any, column: Any) -> Any:
        row = self.row(tables, column)
        if not self.packed:
            return self.splat(self.builder.load(row))
        return self.builder.load(self._pointer(row, column.type(0), ir.VectorType(self.real, 4)), align=1)

    def entries(self, row: Any, table: Any, at: Any) -> Any:
        """One vector of a column's values, from sample `at` on."""
        if not self.packed:
            values = self.builder.load(self._pointer(row, at, ir.VectorType(self._stored, self.lanes)), align=1)
            if isinstance(self.stored, types.Integer):
                values = (self.builder.sitofp if self.stored.signed else self.builder.uitofp)(values, self.vector)
            elif self._stored != self.real:
                values = self.builder.fpext(values, self.vector)
            return values if self.stored == types.int16 else self.builder.fsub(values, table)
        builder, single = self.builder, self.real == ir.FloatType()
        if (self.bits, single) == (256, False):  # a number is looked up as two halves, whose places a table gives
            places = ir.VectorType(ir.IntType(32), 8)
            if (lookup := builder.module.globals.get("halves")) is None:
                rows = [places([(byte >> k // 2 * 2 & 3) * 2 + k % 2 for k in range(8)]) for byte in range(256)]
                lookup = cgutils.global_constant(builder, "halves", ir.ArrayType(places, 256)(rows))
            codes = builder.load(builder.gep(lookup, [at.type(0), builder.zext(self._codes(row, at, 4), at.type)]))
            halves = ir.VectorType(ir.FloatType(), 8)
            signature = ir.FunctionType(halves, [halves, places])
            function = cgutils.get_or_insert_function(builder.module, signature, "llvm.x86.avx2.permps")
            return builder.bitcast(builder.call(function, [builder.bitcast(table, halves), codes]), self.vector)
        word, width = self._codes(row, at, max(self.lanes, 4)), 32 if single else 64
        if self.lanes < 4:
            word = builder.lshr(word, builder.trunc(builder.shl(builder.and_(at, at.type(2)), at.type(1)), word.type))
        # Repeated to fill the register, which a load does by itself; the copies above the lowest are never looked at.
        codes = builder.insert_element(ir.VectorType(word.type, 1)(None), word, ir.IntType(32)(0))
        codes = self._shuffle(codes, [0] * (self.bits // word.type.width))
        codes = builder.bitcast(codes, ir.VectorType(ir.IntType(width), self.lanes))
        codes = builder.lshr(codes, codes.type([2 * lane for lane in range(self.lanes)]))
        if permute := _PERMUTES.get((self.bits, single)):
            signature = ir.FunctionType(self.vector, [self.vector, codes.type])
            function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.{permute}")
            return builder.call(function, [self._shuffle(table, [lane % 4 for lane in range(self.lanes)]), codes])
        low, high = (
            builder.icmp_unsigned("!=", builder.and_(codes, codes.type([bit] * self.lanes)), codes.type(None))
            for bit in (1, 2)
        )
        levels = [self._shuffle(table, [code] * self.lanes) for code in range(4)]
        return builder.select(
            high, builder.select(low, levels[3], levels[2]), builder.select(low, levels[1], levels[0])
        )

    def fetch_ahead(self, entries: Any, columns: Any, j: Any, at: Any, lead: int) -> None:
        """Ask the cache for what is read soon: the same samples of a later column if it is short, or else later ones.

        The processor foresees neither, as columns are picked and are read many at a time.
        """
        if self.packed:
            return
        builder, index, byte = self.builder, j.type, ir.IntType(8).as_pointer()
        is_short = builder.icmp_signed("<=", builder.extract_value(entries.strides, 0), index(_SHORT))
        later, last = builder.add(j, builder.select(is_short, index(lead), index(0))), self.plus(columns.nitems, -1)
        column = builder.load(
            builder.gep(columns.data, [builder.select(builder.icmp_signed("<", later, last), later, last)])
        )
        place = builder.bitcast(builder.gep(self.row(entries, column), [at]), byte)
        place, short = builder.gep(place, [builder.select(is_short, index(0), index(_AHEAD))]), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte, short, short, short])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [byte], signature), [place, short(0), short(2), short(1)]
        )

    def sums(self, start: Any, stop: Any, step: int, count: int, terms: Callable[[Any], list[Any]]) -> list[Any]:
        """A loop that adds up `count` products, whose factors `terms` gives at each index."""
        builder = self.builder
        cells = [cgutils.alloca_once_value(builder, self.vector(None)) for _ in range(count)]
        with cgutils.for_range_slice(builder, start, stop, start.type(step)) as (index, _):
            for cell, (left, right) in zip(cells, terms(index), strict=True):
                builder.store(self.multiply_add(left, right, builder.load(cell)), cell)
        return [builder.load(cell) for cell in cells]

    def for_each_count(self, first: Any, count: Any, body: Callable[[list[Any]], None]) -> None:
        """Code of its own for each number of vectors, so that all sums stay in registers."""
        builder, most = self.builder, TILE_VECTORS if self.bits == 512 else TILE_VECTORS // 2
        end = builder.add(first, count)
        with cgutils.for_range_slice(builder, first, end, first.type(most)) as (start, _):
            left = builder.sub(end, start)
            for size in range(1, most + 1):
                with builder.if_then(builder.icmp_signed(">=" if size == most else "==", left, left.type(size))):
                    body([self.plus(start, k) for k in range(size)])

    def _codes(self, row: Any, at: Any, count: int) -> Any:
        """Of so many samples, as one integer. They fill whole bytes, whose order is little-endian."""
        first = self.builder.bitcast(row, ir.IntType(8).as_pointer())
        return self.builder.load(
            self._pointer(first, self.builder.lshr(at, at.type(2)), ir.IntType(2 * count)), align=1
        )

    def _pointer(self, row: Any, at: Any, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(row, [at]), kind.as_pointer())

    def _shuffle(self, vector: Any, lanes: list[int]) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))
