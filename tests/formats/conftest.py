import pytest

from raymine.errors import InputError
from raymine.formats.problem.problem_file import read_problem_file
from tests.cases import write_case

BLOCKS = """
    x,y,z,rock,cu
    5,5,5,SUL,0.5
    15,5,5,OX,1.5
    5,5,15,OX,0.25
    15,5,15,SUL,2
"""


@pytest.fixture
def read_mine(tmp_path):
    """Read a problem of one mine from its block file and its keys. A key that is None is left out."""

    def read(table=BLOCKS, files=None, top=None, **keys):
        mine = {"blocks": "blocks.csv", "block_size": 10, "slope": 45, "attributes": {"cu": "cu"}} | keys
        mine = {key: value for key, value in mine.items() if value is not None}
        spec = {"format": 1, "periods": 3, "discount_rate": 0.1, "mines": {"pit": mine}} | (top or {})
        return read_problem_file(write_case(tmp_path, spec, **{mine.get("blocks", "unused"): table}, **(files or {})))

    return read


@pytest.fixture
def refused(tmp_path):
    """Check that a call is refused at a place (`FILE:LINE` or `FILE`), with a cause and then a remedy."""

    def check(call, place, cause, remedy):
        with pytest.raises(InputError) as refusal:
            call()
        message = str(refusal.value).replace(f"{tmp_path}/", "")
        assert message.startswith(f"{place}: "), message
        assert cause in message, message
        assert remedy in message.partition(cause)[2], message

    return check
