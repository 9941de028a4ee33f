"""Between NumPy and Arrow, by their buffers. pyarrow's own conversions import pandas where it is installed, which
takes longer than reading a small case."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

Array = npt.NDArray[Any]  # not from `raymine.jit`: writing an example needs no numba


def to_arrow(values: Array | Sequence[str]) -> pa.Array:
    """Numbers or ASCII text."""
    own = np.ascontiguousarray(values)
    if own.dtype.kind == "U":
        ends = np.cumulative_sum(np.strings.str_len(own), dtype=np.int32, include_initial=True)
        text = own.astype("S").tobytes().replace(b"\0", b"")
        return pa.Array.from_buffers(pa.string(), len(own), [None, pa.py_buffer(ends), pa.py_buffer(text)])
    return pa.Array.from_buffers(pa.from_numpy_dtype(own.dtype), len(own), [None, pa.py_buffer(own)])


def to_numpy(column: pa.ChunkedArray | pa.Array) -> Array:
    """Numbers, or truth values without blanks. A blank is NaN. The result may be read-only."""
    if pa.types.is_boolean(column.type):
        return to_numpy(pc.cast(column, pa.uint8())).view(bool)
    if column.null_count:
        column = pc.coalesce(pc.cast(column, pa.float64(), safe=False), to_arrow(np.array([np.nan]))[0])
    whole = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return np.from_dlpack(whole) if len(whole) else np.empty(0, whole.type.to_pandas_dtype())
