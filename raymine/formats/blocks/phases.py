"""A given phase design: each block's phase, from the expression of `phases.of`."""

import numpy as np

from raymine.formats.blocks.block_scope import BlockScope, ParentScope
from raymine.jit import Array
from raymine.model.expressions import Expression
from raymine.model.schema import MOST_PHASES


def read_phase_numbers(expression: Expression, parts: BlockScope, blocks: BlockScope) -> tuple[Array, int]:
    """[block] int16: its phase. Also returns how many blocks have sub-blocks of several phases.

    `parts` has the file's rows, and `blocks` is the same or has their parents. A parent takes the phase that has most
    of its mass.
    """
    numbers = parts.fixed(expression, "One design serves them all")[:, None]
    is_faulty = (numbers < 0) | (numbers > MOST_PHASES) | (numbers % 1 != 0)
    remedy = f"Number the phases from 1 to at most {MOST_PHASES:,}, with 0 for rock that is never mined."
    parts.refuse(expression.place, is_faulty, "is not a whole number of a phase", remedy)
    numbers = np.where(is_faulty, 0, numbers).astype(np.int16)
    if not isinstance(blocks, ParentScope):
        return numbers[:, 0], 0
    return blocks.pick_commonest(numbers)[:, 0], blocks.count_mixed(numbers[:, 0])
