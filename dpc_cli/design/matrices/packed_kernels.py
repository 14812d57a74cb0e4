"""The kernels of the two-bit matrix."""

from typing import Any

import numpy as np

from dpc_cli.base.arrays import Floats, Ints, Mask, Numbers
from dpc_cli.base.kernels.addresses import call
from dpc_cli.base.kernels.jit import helper, kernel
from dpc_cli.base.kernels.products import correlate, routine
from dpc_cli.design.matrices.hashing import hash_entry

_COLUMNS = 96  # at a time: their tables and results stay in the first-level cache
_PACKED_COLUMNS = 256  # at a time: the cache lines that are being filled do too

Codes = tuple[Numbers, Floats, Floats, float]
"""The words, the levels, the fill and the marker."""


@kernel
def pack_words(array: Numbers, levels: Numbers, words: Numbers) -> bool:
    packed, strays = np.empty(_PACKED_COLUMNS, np.uint32), 0
    zero, one, two, three = levels[0], levels[1], levels[2], levels[3]
    for left in range(0, array.shape[1], _PACKED_COLUMNS):
        count = min(_PACKED_COLUMNS, array.shape[1] - left)
        for top in range(0, len(array), 16):
            for j in range(count):
                packed[j] = 0
            for i in range(min(16, len(array) - top)):
                row, low, high, stray = array[top + i, left:], np.uint32(1 << 2 * i), np.uint32(2 << 2 * i), False
                for j in range(count):
                    odd, upper = (row[j] == one) | (row[j] == three), (row[j] == two) | (row[j] == three)
                    packed[j] |= (low if odd else np.uint32(0)) | (high if upper else np.uint32(0))
                    stray |= not (odd | upper | (row[j] == zero))
                strays += stray
            for j in range(count):
                words[left + j, top // 16] = packed[j]
    return strays == 0


@kernel
def pack_lines(lines: Numbers, levels: Numbers, words: Numbers) -> bool:
    """`pack_words` for an array that has a row for each feature."""
    fours, strays = np.zeros(-(-lines.shape[1] // 16) * 4, np.uint32), 0
    packed = np.empty(len(fours) // 4, np.uint32)
    codes, packed_bytes = fours.view(np.uint8), packed.view(np.uint8)
    zero, one, two, three = levels[0], levels[1], levels[2], levels[3]
    for j in range(len(lines)):
        line, stray = lines[j], False
        for i in range(len(line)):
            odd, upper = (line[i] == one) | (line[i] == three), (line[i] == two) | (line[i] == three)
            codes[i] = np.uint8(odd) | np.uint8(upper) << 1
            stray |= not (odd | upper | (line[i] == zero))
        strays += stray
        for i in range(len(fours)):
            packed_bytes[i] = (fours[i] | fours[i] >> 6 | fours[i] >> 12 | fours[i] >> 18) & 0xFF
        for i in range(len(packed)):
            words[j, i] = packed[i]
    return strays == 0


@kernel
def fill_tables(codes: Codes, features: Ints, out: Floats) -> None:
    _, levels, fill, missing = codes
    for code in range(4):
        filled = len(fill) > 0 and levels[code] == missing
        for j in range(len(features)):
            out[j, code] = fill[features[j]] if filled else levels[code]


def correlate_codes(codes: Codes, features: Ints, vectors: Floats, units: Floats, squared: bool, out: Floats) -> None:
    _correlate(routine(correlate, codes[0].dtype, vectors.dtype), codes, features, vectors, units, squared, out)


@kernel
def _correlate(
    address: int, codes: Codes, features: Ints, vectors: Floats, units: Floats, squared: bool, out: Floats
) -> None:
    words, everyone = codes[0], np.arange(_COLUMNS)
    tables, sums = np.empty((_COLUMNS, 4), vectors.dtype), np.empty((len(vectors), _COLUMNS))
    gathered = np.empty((min(_COLUMNS, len(features)), words.shape[1]), words.dtype)
    for left in range(0, len(features), _COLUMNS):
        chosen = features[left : left + _COLUMNS]
        fill_tables(codes, chosen, tables)
        for j in range(len(chosen) if squared else 0):
            for code in range(4):
                tables[j, code] *= tables[j, code]
        sums.fill(0.0)
        scattered = chosen[-1] - chosen[0] >= len(chosen)
        for j in range(len(chosen) if scattered else 0):
            source, target = words[chosen[j]], gathered[j]
            for i in range(len(target)):
                target[i] = source[i]
        entries = gathered if scattered else words[chosen[0] :]
        call(address, (entries, tables, everyone[: len(chosen)], vectors, 0, vectors.shape[1], sums))
        for t in range(len(vectors)):
            row = out[t, left:]
            for j in range(len(chosen)):
                row[j] = sums[t, j] * units[t]


@helper
def _code(words: Numbers, row: int) -> int:
    return int(words[np.uint64(row >> 4)] >> 2 * (row & 15)) & 3


@kernel
def code_counts(words: Numbers, n_rows: int) -> Floats:
    """len(words) × 4: how often each code occurs in each column. The padding is code 0."""
    out = np.empty((len(words), 4))
    for j in range(len(words)):
        odd = upper = both = 0
        for i in range(words.shape[1]):
            low, high = np.int64(words[j, i]) & 0x55555555, np.int64(words[j, i]) >> 1 & 0x55555555
            odd += _count_even_bits(low)
            upper += _count_even_bits(high)
            both += _count_even_bits(low & high)
        out[j, 0], out[j, 1], out[j, 2], out[j, 3] = n_rows - odd - upper + both, odd - both, upper - both, both
    return out


@helper
def _count_even_bits(bits: Any) -> Any:
    fours = (bits + (bits >> 2)) & 0x33333333
    return ((fours + (fours >> 4)) & 0x0F0F0F0F) * 0x01010101 >> 24 & 0xFF


@kernel
def decode_rows(words: Numbers, tables: Floats, features: Ints, rows: Ints, out: Floats) -> None:
    for j in range(len(features)):
        column = words[features[j]]
        for i in range(len(rows)):
            out[j, i] = tables[j, _code(column, rows[i])]


@kernel
def words_on_rows(words: Numbers, features: Ints, rows: Ints, length: int) -> Numbers:
    out = np.zeros((len(features), length // 16), np.uint32)
    for j in range(len(features)):
        column = words[features[j]]
        for top in range(0, len(rows), 16):
            word = 0
            for i in range(min(16, len(rows) - top)):
                word |= _code(column, rows[top + i]) << 2 * i
            out[j, top // 16] = word
    return out


@kernel
def known_equal(words: Numbers, is_missing: Mask, features: Ints, rows: Ints) -> Mask:
    equal = np.ones(len(features), np.bool_)
    for j in range(len(features)):
        column, first = words[features[j]], -1
        for row in rows:
            code = _code(column, row)
            if not is_missing[code] and code != first:
                if first >= 0:
                    equal[j] = False
                    break
                first = code
    return equal


@kernel
def digest_codes(words: Numbers, tables: Floats, features: Ints, keys: Ints, out: Ints) -> None:
    """An entry's hash is linear in its row's key, so the keys are summed by code first."""
    zero, everything, spread = np.uint64(0), keys.sum(), np.empty(len(keys) // 4, np.uint32)
    codes = spread.view(np.uint8)
    for j in range(len(features)):
        column = words[features[j]].view(np.uint8)
        for i in range(len(spread)):  # a byte for each code
            halves = (np.uint32(column[i]) | np.uint32(column[i]) << 12) & 0x000F000F
            spread[i] = (halves | halves << 6) & 0x03030303
        odd = upper = both = zero
        for i in range(len(keys)):
            code = np.uint64(codes[i])
            key, is_upper = keys[i] & (zero - (code & np.uint64(1))), zero - (code >> np.uint64(1))
            odd += key
            upper += keys[i] & is_upper
            both += key & is_upper
        for level, key in enumerate((everything - odd - upper + both, odd - both, upper - both, both)):
            out[j] += hash_entry(tables[j, level], key)
