import gzip
import io
import itertools

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

from tests.formats.reading import by_row, needs

TEXT = "x,y,z,rock,cu\n5,5,5,Stérile,0.5\n15,5,5,OX,1.5\n5,5,15,OX,0.25\n15,5,15,Stérile,2\n"
BODY = TEXT.partition("\n")[2]
SIMULATED = "x,y,z,t,cu_1,CU_2,cu_3\n5,5,5,10,1,2,3\n15,5,5,20,4,5,6\n"


def with_column(*values):
    return "x,y,z,cu\n" + "".join(f"{10 * row},0,0,{value}\n" for row, value in enumerate(values))


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"x": [5, 15, 5, 15], "y": [5] * 4, "z": [5, 5, 15, 15], **columns}), file)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        flowsheet = book.create_sheet(name)
        for row in rows:
            flowsheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [[float(cell) if cell[0].isdigit() else cell for cell in line.split(",")] for line in TEXT.splitlines()]
SEMICOLONS = TEXT.replace(",", ";")
VULCAN = "Variable descriptions:,,,Rock type,Copper\nVariable types:,,,name,float\nVariable defaults:,,,none,-99\n"
SAME_TABLE = {
    "plain": TEXT,
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "no last line end": TEXT.strip(),
    "semicolons": TEXT.replace(",", ";"),
    "sep line": "sep=;\n" + TEXT.replace(",", ";"),
    "aligned": TEXT.replace(",", "   ").replace("\n", " \n  ").encode(),
    "spaces": TEXT.replace(",", " , "),
    "quotes": '"' + TEXT.strip().replace(",", '","').replace("\n", '"\n"') + '"\n',
    "capitals": "X,Y,Z,Rock,CU\n" + BODY,
    "usual names": "Easting,Northing,RL,rock,cu\n" + BODY,
    "centroids": "centroid_x,yc,elevation,rock,cu\n" + BODY,
    "comments": "# exported\n\n" + TEXT,
    "blank lines": TEXT.replace("\n", "\n\n   \n").encode(),
    "last separator": TEXT.replace("\n", ",\n"),
    "separator rows": TEXT + ",,,,\n,,,,\n",
    "exponents": TEXT.replace("15", "1.5E+01"),
    "rounded positions": TEXT.replace("15,5,5", "15.01,5,4.99"),
    "separate accent": TEXT.replace("é", "e\u0301", 1),
    "size columns": "x,y,z,rock,cu,dx,dy,dz\n" + BODY.replace("\n", ",10,10,10\n"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "UTF-32": TEXT.encode("utf-32"),
    "Windows code page": TEXT.encode("cp1252"),
    "DOS code page": TEXT.encode("cp850") + b"\x1a",
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and spaces": TEXT.replace(",", " ").replace(".", ","),
    "quoted decimal commas": TEXT.replace("0.5", '"0,5"').replace("1.5", '"1,5"').replace("0.25", '"0,25"'),
    "tabs and spaces": TEXT.replace(",", "\t").replace("x\t", "x ").replace("5\t5\t", "5 5\t"),
    "bars": TEXT.replace(",", "|"),
    "title": "Model, 2031\n\n" + TEXT,
    "title of as many words": "The model of March 2031\nThe blocks of the pit\n" + TEXT.replace(",", " "),
    "padded title": "Model,,,,\nOrigin,0,0,0,\n,,,,\n" + TEXT,
    "group names": "Position,,,Geology,\n" + TEXT,
    "units": "x,y,z,rock,cu\nm,m,m,,%\n" + BODY,
    "units in the names": "X (m),Y (m),Z (m),rock,cu\n" + BODY,
    "commented header": "# exported\n# " + TEXT.replace(",", " "),
    "comment among the rows": TEXT.replace("5,5,15", "# next bench\n5,5,15", 1),
    "empty row": TEXT.replace("5,5,15", ",,,,\n5,5,15", 1),
    "empty columns": "".join(f",{line.replace(',', ',,')}\n" for line in TEXT.splitlines()),
    "separators after rows only": "x,y,z,rock,cu\n" + BODY.replace("\n", ",\n"),
    "space before quote": TEXT.replace(",OX", ', "OX"'),
    "note of two lines": "x,y,z,rock,cu,note\n" + BODY.replace("\n", ',"wet,\nsoft"\n'),
    "Fortran exponents": TEXT.replace("1.5", "0.15D+01"),
    "Datamine": "XC,YC,ZC,ROCK,CU,XINC,YINC,ZINC\n" + BODY.replace("\n", ",10,10,10\n"),
    "Vulcan": "centroid_x,centroid_y,centroid_z,rock,cu\n" + VULCAN + BODY,
    "Leapfrog": "pit.csv\n  encoding: UTF-8\n  block size: 10, 10, 10\n" + TEXT.upper()[:14] + BODY,
    "Micromine": "EAST,NORTH,RL,ROCK,CU,_EAST,_NORTH,_RL\n" + BODY.replace("\n", ",10,10,10\n"),
    "GSLIB": "blocks\n5\nx\ny\nz\nrock\ncu\n" + BODY.replace(",", "  "),
    "Excel": workbook(notes=[["Estimated in", 2031]], blocks=[["Model"], [], *([None, *row] for row in ROWS)]),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "Parquet": parquet(rock=pa.array(["Stérile", "OX", "OX", "Stérile"]).dictionary_encode(), cu=[0.5, 1.5, 0.25, 2]),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_was_saved(read_mine, form):
    problem = read_mine(SAME_TABLE[form], attributes={"a": "cu + 100 * (rock == 'Stérile')"})
    assert by_row(problem) == [[100.5], [1.5], [0.25], [102]]
    assert problem.mines[0].cells.shape == (2, 1, 2)
    assert problem.notes == ()


@pytest.mark.parametrize(
    ("table", "keys", "centres"),
    [
        ("a,b,c,cu\n15,5,5,1\n5,5,15,2\n", {"coordinates": ["A", "b", "c"]}, [[15, 5, 5], [5, 5, 15]]),
        ("15 5 5 1\n5 5 15 2\n", {"columns": ["x", "y", "z", "cu"]}, [[15, 5, 5], [5, 5, 15]]),
        (
            "i,j,k,cu\n2,1,1,1\n1,1,3,2\n",
            {"indices": ["i", "j", "k"], "block_size": [8, 4, 2]},
            [[16, 4, 2], [8, 4, 6]],
        ),
        (
            "cu\n" + "1\n" * 8,
            {"grid": {"origin": [1, 2, 3], "count": [2, 2, 2]}, "block_size": [10, 20, 30]},
            [[x, y, z] for z in (3, 33) for y in (2, 22) for x in (1, 11)],
        ),
        ("x,y,z,cu\n-99,-999,5,1\n-89,-989,5,1\n", {}, [[-99, -999, 5], [-89, -989, 5]]),
    ],
    ids=["coordinates", "columns", "indices", "grid", "coordinates have no codes"],
)
def test_positions(read_mine, table, keys, centres):
    problem = read_mine(table, attributes={"east": "x", "north": "y", "up": "z"}, **keys)
    assert np.hstack([by_row(problem, axis) for axis in range(3)]).tolist() == centres


def test_the_block_size_defaults_to_the_spacing(read_mine):
    cells = [cell for cell in itertools.product([0, 1, 2, 5], [0, 1, 3], [0, 1]) if cell != (1, 1, 1)]
    table = {"xyz"[axis]: [7_000_000 + size * cell[axis] for cell in cells] for axis, size in enumerate([12.5, 20, 6])}
    problem = read_mine(table, block_size=None, attributes={"v": "volume"})
    assert (problem.mines[0].cells.shape, problem.mines[0].cells.size) == ((2, 4, 6), (12.5, 20, 6))
    assert by_row(problem) == [[1500]] * 23


@pytest.mark.parametrize(
    "table",
    [
        'x,y,z,cu\n"1,005.5",5,5,"2,750"\n',
        'x,y,z,cu\n1005.5,5,5,"2,750"\n',
        "x;y;z;cu\n1.005,5;5;5;2.750\n",
        "x;y;z;cu\n1\u00a0005,5;5;5;2 750\n",
        "x;y;z;cu\n1'005.5;5;5;2'750\n",
    ],
)
def test_marks_between_thousands(read_mine, table):
    assert read_mine(table, attributes={"a": "x", "b": "cu"}).amounts.tolist() == [[[1005.5, 2750]]]


@pytest.mark.parametrize(("page", "word"), [("cp1251", "Руда"), ("gbk", "矿石"), ("cp1250", "złoże")])
def test_the_problem_file_settles_a_code_page(read_mine, page, word):
    table = TEXT.replace("Stérile", word).replace("cu", word).encode(page)
    assert by_row(read_mine(table, attributes={"a": f"{word} * (rock == '{word}')"})) == [[0.5], [0], [0], [2]]


def test_an_unknown_code_page_is_named_as_the_cause(read_mine, refused):
    table = TEXT.replace("Stérile", "πέτρα").encode("cp1253")
    refused(lambda: read_mine(table, attributes={"a": "rock == 'πέτρα'"}), "problem.yaml:9", "code page", "UTF-8")


@pytest.mark.parametrize("last", ["0,5;OX", "0.5;OX", "0,5;Stérile", '0,5;"a\nb"'])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_long_file_may_show_its_form_only_at_its_end(read_mine, last, end):
    rows = [f"{10 * (row % 200)};{10 * (row // 200)};0;1;{'waste' * 20}" for row in range(10_000)]
    table = end.join(["Model", "", "x;y;z;cu;rock", *rows, f"0;0;10;{last}", ""]).encode("cp1252")
    assert read_mine(table).amounts.ravel().tolist() == [1] * 10_000 + [0.5]


@pytest.mark.parametrize("form", ["cu_{}", "cu_{:03}", "CU{}", "CU {{{}}}", "cu {}", "Cu[{}]"])
def test_names_of_realisations(read_mine, form):
    table = f"x,y,z,{','.join(map(form.format, range(12, 0, -1)))}\n0,0,0,{','.join(map(str, range(12, 0, -1)))}\n"
    assert by_row(read_mine(table, realisations=12)) == [list(range(1, 13))]


GRID = {"origin": [5, 5, 5], "count": [2, 1, 1]}
STACKED = "Realisations\n1\ncu\n1\n2\n3\n4\n5\n6\n"


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (STACKED, {"grid": GRID}),
        (STACKED.replace("\n1\ncu", "\n1 2 1 1 5 5 5 10 10 10 3\ncu"), {"block_size": None}),
        ("t\n3\ncu_1\ncu_2\ncu_3\n1 3\n5\n2 4\n6\n", {"grid": GRID}),
        ("t\n4\nx\ny\nz\ncu\n" + "".join(f"{5 + 10 * (row % 2)} 5 5 {row + 1}\n" for row in range(6)), {}),
        ("x,y,z\n5,5,5\n15,5,5\n", {"realisations": "sims.out"}),
    ],
    ids=["stacked", "grid in the header", "wide and wrapped", "stacked with positions", "beside a block file"],
)
def test_gslib_realisations(read_mine, table, keys):
    problem = read_mine(table, {"sims.out": STACKED}, **{"realisations": 3} | keys)
    assert by_row(problem) == [[1, 3, 5], [2, 4, 6]]
    assert problem.mines[0].position.tolist() == [[5, 5, 5], [15, 5, 5]]


def test_a_short_first_row_is_not_taken_for_a_title(read_mine, refused):
    table, names = "5,15,OX\n" + BODY, ["x", "y", "z", "rock", "cu"]
    refused(lambda: read_mine(table, columns=names), "blocks.csv:1", "3 values where the table has 5", "Complete")
    assert by_row(read_mine("Model, 2031\n" + TEXT.upper(), columns=names)) == [[0.5], [1.5], [0.25], [2]]


def test_a_stack_is_not_cut_short_silently(read_mine, refused):
    refused(lambda: read_mine(STACKED, grid=GRID), "problem.yaml:5", "stacks 3 realisations", "`realisations: 3`")
    assert "takes 2, though blocks.csv stacks 3" in read_mine(STACKED, grid=GRID, realisations=2).notes[0]
    several = read_mine("x,y,z\n5,5,5\n15,5,5\n", {"a.out": STACKED, "b.out": STACKED}, realisations="*.out")
    assert "2 files, which are taken to stack 6 realisations" in several.notes[0]
    cut = STACKED.replace("\n1\ncu", "\n1 2 1 1 4\ncu")
    refused(lambda: read_mine(cut, grid=GRID, realisations=3), "blocks.csv:2", "states 4 realisations", "again")


def test_attributes_use_each_other_parameters_and_curves(read_mine):
    attributes = {"metal": "tonnes * `Cu pct` * half * twice(1)", "tonnes": "tonnes * 1000", "in": "as"}
    top = {"parameters": {"half": 0.5}, "curves": {"twice": [[0, 0], [4, 8]]}}
    problem = read_mine("x,y,z,Tonnes,CU PCT,as\n0,0,0,3,0.25,7\n", top=top, attributes=attributes)
    assert problem.amounts.tolist() == [[[750, 3000, 7]]]


def test_numbered_columns_are_realisations_and_a_plain_one_serves_all(read_mine):
    problem = read_mine(SIMULATED, realisations=3, holdout=1, attributes={"metal": "t * cu"})
    assert by_row(problem) == [[10, 20, 30], [80, 100, 120]]
    assert (problem.scenarios.tolist(), problem.held_out.tolist()) == ([[0, 1]], [[2]])


def test_unused_realisations_are_noted(read_mine):
    assert "3 realisations of `cu`, of which `realisations` takes 1" in read_mine(SIMULATED).notes[0]


@pytest.mark.parametrize(
    ("prefer", "values"), [("plain", [[10] * 3, [20] * 3]), ("realisations", [[1, 2, 3], [4, 5, 6]])]
)
def test_prefer(read_mine, prefer, values):
    assert by_row(read_mine(SIMULATED.replace(",t,", ",cu,"), realisations=3, prefer=prefer)) == values


def test_a_file_per_realisation_in_the_order_of_their_numbers(read_mine):
    files = {"sims/10.csv": "x,y,z,cu\n15,5,5,4\n5,5,5,3\n", "sims/9.csv": "cu\n1\n2\n"}
    problem = read_mine("x,y,z,t\n5,5,5,10\n15,5,5,100\n", files, realisations="sims/*.csv", attributes={"m": "t * cu"})
    assert by_row(problem) == [[10, 30], [200, 400]]


@pytest.mark.parametrize(
    ("given", "missing", "read"),
    [
        ([1, "", "NaN", -99, -9999, 1e21, -1e30], {"CU": 7}, [1, 7, 7, 7, 7, 7, 7]),
        ([1, -99, -999], {"cu": "keep"}, [1, -99, -999]),
        ([1, -99, -500], None, [1, -99, -500]),
        ([-99, -500, -999], {"cu": 0}, [-99, -500, 0]),
    ],
)
def test_missing_values(read_mine, given, missing, read):
    assert by_row(read_mine(with_column(*given), missing=missing)) == [[value] for value in read]


def test_a_column_that_is_not_used_may_hold_anything(read_mine):
    assert by_row(read_mine(with_column("", -99, "n/a"), attributes={"one": 1})) == [[1]] * 3


def test_a_grid_keeps_its_last_blank_rows(read_mine):
    problem = read_mine("cu,au\n1,2\n,\n", grid={"origin": [0, 0, 0], "count": [1, 1, 2]}, missing={"cu": 0})
    assert by_row(problem) == [[1], [0]]


@pytest.mark.parametrize(
    ("word", "note"), [("ox", "'ox', which does not match `OX`"), ("SUL", "blocks have only `Stérile`, `OX`")]
)
def test_text_that_misses_is_noted(read_mine, word, note):
    assert note in read_mine(TEXT, attributes={"a": f"rock == '{word}'"}).notes[0]


def test_a_block_is_the_first_material_that_matches_in_each_realisation(read_mine):
    materials = {"rich": {"where": "cu > 4", "to": "n"}, "poor": {"where": "cu > 1", "to": "n"}, "rest": {"to": "n"}}
    problem = read_mine(SIMULATED, top={"nodes": {"n": {}}}, realisations=3, materials=materials)
    assert problem.material.tolist() == [[2, 1, 1], [1, 0, 0]]


def test_each_block_takes_the_slope_of_its_zone(read_mine):
    problem = read_mine(slope=[{"angle": 60, "where": "rock == 'SUL'"}, {"angle": {"0": 45, "180": 45}}])
    assert needs(problem) == {0: [2], 1: [2, 3], 2: [], 3: []}


@pytest.mark.parametrize("table", ["x,y,z,cu\n5,5,25,1\n5,5,5,2\n5,5,15,3\n", "cu\n1\n2\n3\n"])
def test_a_precedence_file_numbers_blocks_by_their_row(read_mine, table):
    problem = read_mine(table, {"pit.prec": "1 2 0 2\n0 0\n2 1 0\n"}, slope=None, precedence="pit.prec")
    assert needs(problem) == {0: [], 1: [0, 2], 2: [0]}


def test_earliest(read_mine):
    assert read_mine(with_column(0, 1, 2, 2.5, 99), earliest="cu").earliest.tolist() == [0, 0, 1, 2, 3]


BAD_FILES = {
    "empty": ("", "", "the file is empty", "Export"),
    "no rows": ("x,y,z,cu\n", ":1", "has no rows", "Export"),
    "no header": ("5,5,5,1\n", ":1", "numbers and no names", "`columns`"),
    "short row": (TEXT + "\n25,5,5\n", ":7", "3 values where the table has 5", "Complete it"),
    "column twice": (TEXT.replace("rock", "CU"), ":1", "2 columns are named `cu`", "Rename"),
    "long row": (TEXT.replace("0.25", "0,25"), ":4", "6 values where the table has 5", "decimal commas"),
    "not text": (bytes(range(256)), "", "not text", "CSV"),
    "two sheets": (workbook(a=ROWS, b=ROWS), "", "`a`, `b` all hold tables", "hide the others"),
    "row of a sheet": (workbook(a=[["Model"], [], *ROWS, [25, 5, 5, "OX", -99]]), ":8", "`cu` is -99", "`missing"),
    "line after gaps": (TEXT + ',,,,\n# a\n25,5,5,"a\nb",1\n\n35,5,5,OX,-99\n', ":11", "`cu` is -99", "`missing"),
    "either mark": ("x;y;z;cu\n5;5;5;1,234\n", ":2", "`1,234`, and nothing shows whether", "decimal points"),
    "either point": ("x;y;z;cu\n5,5;5;5;1.234\n", ":2", "`1.234`, and nothing shows whether", "decimal points"),
    "both marks": (SEMICOLONS.replace("0.25", "0,25"), ":4", "it is `0,25`", "have a decimal point"),
    "absent": (with_column(1, "-", "NA"), ":3", "`cu` is blank here and in 1 more row", "`missing: {cu: 0}`"),
    "cut gzip": (gzip.compress(TEXT.encode())[:-12], "", "gzip data is damaged", "again"),
    "cut Parquet": (parquet()[:-20], "", "Parquet data is damaged", "again"),
    "Parquet lists": (parquet(cu=[[1.0]] * 4), "", "`cu` holds list", "as numbers"),
    "Excel": (b"PK\x03\x04" + bytes(40), "", "workbook", "CSV"),
    "one long word": ("x" * 200_000, ":1", "not the start of a table", "CSV"),
    "open quote": ('x,y,z,cu,note\n5,5,5,1,"6 in\n15,5,5,2,b\n', ":2", "runs past the end", "Close it"),
    "word": (with_column(1, "<0.01", "tr"), ":3", "`cu` is not a number here and in 1 more row", "plain number"),
    "code": (with_column(1, -99, -99, -99), ":3", "`cu` is -99 here and in 2 more rows", "`missing: {cu: 0}`"),
    "blank": ("# note\n\n" + with_column(1, ""), ":5", "`cu` is blank", "`missing: {cu: 0}`"),
    "huge": (with_column(1e21), ":2", "`cu` is 1e+21", "`missing: {cu: keep}`"),
    "plain and numbered": (SIMULATED.replace(",t,", ",cu,"), ":1", "`cu` could mean", "`prefer: realisations`"),
    "no position": (TEXT + "25,,5,OX,1\n", ":6", "`y` is blank", "Give every block a position"),
    "duplicate": (TEXT + "15,5,5,OX,1\n", ":6", "same cell as the block of line 3", "Remove one"),
    "off the grid": (TEXT + "28,5,5,OX,1\n", ":6", "`x` is off the grid of spacing 10", "`block_size`"),
    "far away": (TEXT + "5000005,5000005,5,OX,1\n", ":6", "lies farthest out", "Remove stray rows"),
    "other size": (
        "x,y,z,dx,dy,dz,cu\n0,0,0,10,10,5,1\n",
        ":2",
        "`dz` is 5, but the grid's spacing is 10",
        "`block_size`",
    ),
}


@pytest.mark.parametrize("fault", BAD_FILES)
def test_a_bad_block_file_is_refused(read_mine, refused, fault):
    table, line, cause, remedy = BAD_FILES[fault]
    refused(lambda: read_mine(table), f"blocks.csv{line}", cause, remedy)


NODES = {"nodes": {"mill": {}, "dump": {}}}
BY_BLOCK = {"ore": {"where": "cu > 2", "to": ["mill", "dump"], "decide": "block"}, "waste": {"to": "dump"}}


@pytest.mark.parametrize(
    ("keys", "line", "cause", "remedy"),
    [
        ({"realisations": 4}, 1, "no column `cu_4`", "Correct `realisations`"),
        ({"coordinates": ["x", "y", "zz"]}, 1, "no column `zz`", "Use one of `x`"),
        ({"columns": ["x", "y", "z"]}, 1, "7 values, but `columns` has 3", "Name each one"),
        (
            {"attributes": {"a": "log(5 - cu)"}},
            3,
            "pit.attributes.a (problem.yaml:9) is not a finite number",
            "Guard it",
        ),
        ({"earliest": "cu"}, 2, "varies by realisation", "use plain columns"),
        ({"slope": [{"angle": 45, "where": "t < 15"}]}, 3, "has no zone for the block", "Add a last zone"),
        ({"top": NODES, "materials": {"ore": {"where": "cu < 6", "to": "mill"}}}, 3, "no match", "Add a last material"),
        ({"top": NODES, "materials": BY_BLOCK}, 2, "varies by realisation", "`decide: block` needs"),
    ],
)
def test_keys_that_do_not_fit_the_blocks_are_refused(read_mine, refused, keys, line, cause, remedy):
    refused(lambda: read_mine(SIMULATED, **{"realisations": 3} | keys), f"blocks.csv:{line}", cause, remedy)


@pytest.mark.parametrize(
    ("table", "line", "cause"),
    [("cu\n1\n", 1, "1 rows, but 2 in blocks.csv"), ("x,y,z,cu\n5,5,5,1\n25,5,5,1\n", 3, "positions are not those")],
)
def test_a_realisation_file_with_other_blocks_is_refused(read_mine, refused, table, line, cause):
    def read():
        read_mine("x,y,z\n5,5,5\n15,5,5\n", {"sims/1.csv": table}, realisations="sims/*.csv")

    refused(read, f"sims/1.csv:{line}", cause, "the same blocks")
