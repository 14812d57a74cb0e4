"""Sets of integers, held as ascending arrays. NumPy's set functions would sort or hash them anew at every call."""

import numpy as np

from dpc_cli.base.arrays import Ints, Mask


def among(values: Ints, members: Ints) -> Mask:
    """Which of the values, in any order, are members."""
    if not len(members):
        return np.zeros(len(values), bool)
    found: Mask = members.take(members.searchsorted(values), mode="clip") == values
    return found


def common(first: Ints, second: Ints) -> Ints:
    short, long = (first, second) if len(first) <= len(second) else (second, first)
    return short[among(short, long)]


def without(values: Ints, members: Ints) -> Ints:
    return values[~among(values, members)]


def union(*parts: Ints) -> Ints:
    """The parts may be in any order, but ascending ones are only merged."""
    merged = np.concatenate(parts)
    merged.sort(kind="stable")
    first = np.empty(len(merged), bool)
    first[:1], first[1:] = True, merged[1:] != merged[:-1]
    return merged[first]


def matches(values: Ints, members: Ints) -> tuple[Ints, Ints]:
    """Where the values are that are members, and where those are among the members."""
    places = members.searchsorted(values)
    (found,) = (members.take(places, mode="clip") == values).nonzero() if len(members) else (places[:0],)
    return found, places[found]
