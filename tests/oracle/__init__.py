"""A plain, slow valuation to check raymine's against. It reads the files itself and imports nothing from raymine."""

from tests.oracle.reading import read_problem
from tests.oracle.valuation import Valuation, value

__all__ = ["Valuation", "read_problem", "value"]
