import pickle

from raymine.formats.minelib import read_minelib


def test_a_problem_lists_every_file_that_it_read(read_mine, tmp_path):
    files = {"sims/2.csv": "cu\n1\n", "sims/10.csv": "cu\n2\n", "a.prec": "0 0\n", "fx.csv": "a,b\n1,2\n1,2\n1,2\n"}
    top = {"parameters": {"fx": {"paths": "fx.csv"}, "again": {"paths": "sims/../fx.csv"}}}
    problem = read_mine("t\n1\n", files | {"idle.csv": ""}, top, realisations="sims/*", slope=None, precedence="a.prec")
    assert problem.files[0] == tmp_path / "problem.yaml"
    assert sorted(problem.files[1:]) == sorted(tmp_path / name for name in [*files, "blocks.csv"])
    assert pickle.loads(pickle.dumps(problem)).files == problem.files


def test_a_file_name_may_have_its_accents_apart(read_mine, tmp_path):
    assert read_mine(blocks="ste\u0301rile.csv").files[1].samefile(tmp_path / "ste\u0301rile.csv")


def test_a_minelib_instance_lists_the_files_beside_it(tmp_path, monkeypatch):
    files = {"a.upit": "TYPE: UPIT\nNBLOCKS: 1\nOBJECTIVE_FUNCTION:\n0 1\n", "a.blocks": "0 0 0 0", "a.PREC": "0 0"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    assert read_minelib((tmp_path / "a.upit").relative_to(tmp_path)).files == tuple(tmp_path / name for name in files)
