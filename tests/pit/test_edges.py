"""`edges` against the oracle's plain statement, and on models whose answer can be seen."""

import itertools

import numpy as np
import pytest

import raymine
from raymine.studies.orebodies import averaged
from raymine.valuation.ground import Wall, find_walls
from tests import oracle
from tests.cases import write_case
from tests.marks import slow
from tests.oracle.edges import sides_left

SIDES = ("+y", "+x", "-y", "-x")


def write_model(folder, blocks, **keys):
    """`blocks` maps each cell to its tonnes, or to a row of columns."""
    rows = [
        dict(zip("ijk", cell, strict=True)) | (own if isinstance(own, dict) else {"t": own})
        for cell, own in blocks.items()
    ]
    mine = {"blocks": "blocks.csv", "indices": list("ijk"), "block_size": [10, 10, 10], "slope": 45, "edges": "closed"}
    mine = {key: value for key, value in (mine | {"attributes": {"tonnes": "t"}} | keys).items() if value is not None}
    spec = {"format": 1, "periods": 2, "discount_rate": 0.1, "mines": {"pit": mine}}
    return write_case(folder, spec, blocks={column: [row[column] for row in rows] for column in rows[0]})


def box(*counts):
    return dict.fromkeys(itertools.product(*map(range, counts)), 1)


def cells_of(problem):
    return [tuple(cell) for cell in problem.mines[0].position.astype(int).tolist()]


def minable(path):
    problem = raymine.load(path)
    return {cell for cell, first in zip(cells_of(problem), problem.earliest, strict=True) if first < problem.periods}


def random_model(rng):
    """A hillside, perhaps rough or running out under the floor, with air, holes and zones."""
    counts, tilt, rough = rng.integers([2, 1, 3], [9, 8, 7]), rng.normal(0, 0.7, 2), rng.choice([0, 0.4, 1.5])
    ground = counts[2] - 1 + (np.indices(counts[:2]).T - counts[:2] / 2).dot(tilt).T + rng.normal(0, rough, counts[:2])
    holes, listed_air, blocks = rng.choice([0, 0, 0.15, 0.6]), rng.choice([0, 0.5, 1]), {}
    for x, y, z in box(*counts):
        is_rock = z <= ground[x, y]
        if not blocks or rng.random() < (1 - holes if is_rock else listed_air):
            blocks[x, y, z] = {"t": int(is_rock or not blocks), "zone": int(rng.integers(2))}
    sectors = {0: rng.uniform(30, 70), 100: rng.uniform(30, 70), 215: rng.uniform(30, 70)}
    plain = {
        "angle": [45, 63.5, rng.uniform(28, 75), sectors, sectors][rng.integers(5)],
        "benches": int(rng.integers(1, 9)),
    }
    zoned = [{"angle": rng.uniform(30, 60), "benches": 2, "where": "zone == 1"}, plain]
    size = [[10, 10, 10], [12, 8, 6], [20, 15, 5]][rng.integers(3)]
    return blocks, {
        "slope": zoned if rng.random() < 0.4 else plain,
        "block_size": size,
        "rotation": int(rng.choice([0, 30, -100])),
    }


@pytest.mark.parametrize("seed", range(40))
@slow
def test_random_models_agree_with_the_plain_statement(seed, tmp_path):
    blocks, keys = random_model(np.random.default_rng(seed))
    path = write_model(tmp_path, blocks, **keys)
    problem, plain = raymine.load(path), oracle.read_problem(path).mines["pit"]
    mine, rock = problem.mines[0], [cell for cell, block in plain.block_at.items() if plain.amounts(block, 0)[0]]
    surely = sides_left(plain.zone_at, keys["block_size"], rock, all, keys["rotation"])
    for row, first in zip(mine.row.tolist(), problem.earliest, strict=True):
        x, y, z = cell = tuple(plain.cell[row].tolist())
        found = {side for side, leaving in zip(SIDES, mine.edges.leaving, strict=True) if z <= leaving[y, x]}
        assert surely[cell] <= found <= plain.sides_left[row], cell  # they differ only where zones tie for a hole
        assert first == (2 if found else 0)


def test_under_level_ground_the_pit_is_a_frustum(tmp_path):
    inside = {(x, y, z) for x, y, z in box(9, 7, 5) if min(x, 8 - x, y, 6 - y) >= 4 - z}
    assert minable(write_model(tmp_path, box(9, 7, 5))) == inside
    assert minable(write_model(tmp_path, box(9, 7, 5), edges="open")) == box(9, 7, 5).keys()


@pytest.mark.parametrize("air", ["omitted", "massless"])
def test_a_hillside_is_open_where_it_runs_out_into_the_air(air, tmp_path):
    hill = {(x, y, z): int(z <= x - 1) for x, y, z in box(6, 11, 5)}
    rock = {cell for cell, tonnes in hill.items() if tonnes}
    found = minable(write_model(tmp_path, hill if air == "massless" else dict.fromkeys(rock, 1))) & rock
    # The ground east of the model is on bench 4, which a cone from x on bench z reaches if 6 - x <= 4 - z.
    assert {(x, z) for x, y, z in found if y == 5} == {(x, x - 1) for x in range(1, 6)}


def test_a_cone_leaves_through_cells_that_the_file_omits(tmp_path):
    blocks = {(x, y, z): 1 for x, y, z in box(5, 5, 5) if z == 4 or (x, y) == (2, 2)}
    found = minable(write_model(tmp_path, blocks, slope={"angle": 45, "benches": 1}))
    assert blocks.keys() - found == {(2, 2, 0), (2, 2, 1)}


def test_held_out_realisations_do_not_raise_the_ground(tmp_path):
    blocks = {(x, y, z): {"t_1": int(z < 1), "t_2": int(z < 2), "t_3": 1} for x, y, z in box(3, 3, 3)}
    for holdout, count in ((0, 10), (1, 19), (2, 27)):
        assert len(minable(write_model(tmp_path, blocks, realisations=3, holdout=holdout))) == count


def test_the_average_orebody_keeps_the_ban(tmp_path):
    blocks = {(x, y, z): {"air_1": int(z > 0), "air_2": int(z > 0), "air_3": 0} for x, y, z in box(3, 3, 3)}
    problem = raymine.load(write_model(tmp_path, blocks, realisations=3, attributes={"tonnes": "air == 0"}))
    assert np.count_nonzero(averaged(problem)[0].earliest) == 17


def test_a_very_flat_slope_leaves_only_the_top_bench(tmp_path):
    assert minable(write_model(tmp_path, box(4, 3, 3), slope=0.01)) == {(x, y, 2) for x, y, _ in box(4, 3, 1)}


@pytest.mark.parametrize(("rotation", "side"), [(0, "west"), (90, "north"), (-40, "south-west")])
def test_a_wall_has_its_side_its_height_and_its_blocks(rotation, side, tmp_path):
    problem = raymine.load(write_model(tmp_path, box(9, 9, 5), edges="open", rotation=rotation))
    cone = np.array([np.hypot(x, y - 4) <= z - 1 for x, y, z in cells_of(problem)])
    leaving = sum(x < 4 - z for (x, _, z), is_mined in zip(cells_of(problem), cone, strict=True) if is_mined)
    assert find_walls(problem, np.where(cone, 0, 2)) == {"pit": [Wall(side, 40, leaving)]}
    assert find_walls(problem, np.array([2 * (z < 4) for _, _, z in cells_of(problem)])) == {}


def test_empty_columns_beside_a_cliff_are_doubted(tmp_path):
    blocks = {(x, y, z): 1 for x, y, z in box(6, 6, 4) if x > 1 or y > 1}
    (note,) = raymine.load(write_model(tmp_path, blocks)).notes
    assert "pit.edges takes the 4 columns of the model's box that have no block for air" in note
    assert "up to 40 high" in note


def test_closed_edges_need_cones_and_ground(tmp_path):
    (tmp_path / "pit.prec").write_text("0 1 1\n1 0\n")
    given = {"slope": None, "precedence": "pit.prec"}
    with pytest.raises(raymine.InputError, match=r"pit.edges is `closed`, but a `precedence` file .* a `slope`"):
        raymine.load(write_model(tmp_path, box(1, 1, 2), **given))
    assert find_walls(raymine.load(write_model(tmp_path, box(1, 1, 2), edges="open", **given)), np.zeros(2)) == {}
    with pytest.raises(raymine.InputError, match=r"pit.edges is `closed`, but no block has any `tonnes`"):
        raymine.load(write_model(tmp_path, dict.fromkeys(box(2, 2, 2), 0)))
    with pytest.raises(raymine.InputError, match=r"coordinates"):
        raymine.load(write_model(tmp_path, box(2, 2, 2), indices=None, columns=list("abct")))
