"""A problem's arrays in the order of its block file."""


def by_row(problem, attribute=0):
    """[row of the block file][realisation]."""
    return problem.amounts[problem.mines[0].rows()[0], :, attribute].round(9).tolist()


def needs(problem):
    """For each row, the rows that directly precede it."""
    row = problem.mines[0].row
    return {row[block]: sorted(row[problem.arcs.of(block)]) for block in range(len(row))}
