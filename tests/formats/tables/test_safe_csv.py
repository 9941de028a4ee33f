import csv
import random

from raymine.formats.tables.safe_csv import guarded, unguarded, write_csv


def test_text_is_guarded_and_numbers_are_not(tmp_path):
    write_csv(tmp_path / "a.csv", ["=a", "b", "c"], [["@SUM(A1)", -2.5, "-1e-05"], ["it's", None, "-1+1"]])
    assert (tmp_path / "a.csv").read_text() == "'=a,b,c\n'@SUM(A1),-2.5,-1e-05\nit's,,'-1+1\n"


def test_no_cell_starts_a_formula_under_any_separator_and_all_text_comes_back(tmp_path):
    rng = random.Random(0)
    texts = ["".join(rng.choices("=+-@'\";,\t\n a", k=rng.randrange(7))) for _ in range(5000)]
    assert [unguarded(guarded(text)) for text in texts] == texts
    write_csv(tmp_path / "a.csv", ["a", "b"], [["x", text] for text in texts])
    for separator in ",;\t":
        with (tmp_path / "a.csv").open(newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == []
