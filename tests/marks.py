"""Which tests are quick enough for `make test`, and which skips CI may excuse."""

import pytest

slow = pytest.mark.slow
longest = pytest.mark.longest

NO_DATA, NO_NAMESPACES = "the public data is absent", "namespaces cannot be made here"
