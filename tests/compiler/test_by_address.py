"""Named tuples that kernels take by address."""

import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from raymine.compiler.linking import PIPELINE
from raymine.jit import by_address, inline


class Plain(NamedTuple):
    first: np.ndarray
    scale: float


@by_address
class Inner(NamedTuple):
    table: np.ndarray
    plain: Plain
    is_on: bool


@by_address
class Outer(NamedTuple):
    count: int
    inner: Inner
    maybe: Inner | None
    out: np.ndarray


@inline
def total(inner):
    if inner is None:
        return -1.0
    found = 0.0
    for row in range(inner.table.shape[0]):
        for column in range(inner.table.shape[1]):
            found += inner.table[row, column] * inner.plain.first[row] * inner.plain.scale
    return found * inner.is_on


def fill(outer):
    for at in range(outer.count):
        outer.out[at] = at + total(outer.inner) + total(outer.maybe)
    return outer.out[: outer.count].sum()


@pytest.mark.parametrize("options", [{"pipeline_class": PIPELINE}, {}], ids=["linked", "plain numba"])
def test_a_kernel_reads_every_kind_of_field_anew_in_each_call(options):
    compiled, rng = numba.njit(**options)(fill), np.random.default_rng(0)
    for count in (2, 3, 4, 5):
        table = rng.normal(size=(4, 6))[:, ::2]  # not contiguous
        inner = Inner(table, Plain(rng.integers(9, size=4), rng.normal()), count != 4)
        outer = Outer(count, inner, inner if count % 2 else None, np.zeros(6))
        own, references = (
            (table * inner.plain.first[:, None]).sum() * inner.plain.scale * inner.is_on,
            sys.getrefcount(table),
        )
        expected = np.arange(count) + own + (own if count % 2 else -1)
        assert compiled(outer) == pytest.approx(expected.sum())
        assert outer.out.tolist() == pytest.approx([*expected, *[0] * (6 - count)])
        assert sys.getrefcount(table) == references
    assert len(compiled.signatures) == 2
