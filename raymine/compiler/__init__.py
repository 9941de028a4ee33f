"""Extensions of numba that make kernels compile quickly. Other modules use them through `jit.py`."""
