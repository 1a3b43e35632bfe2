import pytest
from matplotlib.image import imread

from poresweep import analysis, sweep
from poresweep.jobs import demo, paper
from poresweep.jobs.paper.drawing import DRAWINGS
from poresweep.jobs.studies import ready_made
from poresweep.sweep.study.schema import load
from support.jobs import chunk_files, poresweep


def test_every_figure_with_results_has_a_study_and_a_drawing():
    figures = [f"fig{number:02}" for number in (*range(2, 13), 14, 15, 16)]
    assert paper.names() == [*figures, "channels", "equilibrium"]
    assert sorted(DRAWINGS) == sorted(paper.names())


@pytest.mark.parametrize("name", ready_made())
def test_a_ready_made_study_is_valid_and_described(name, tmp_path):
    path = ready_made()[name]
    assert path.read_text(encoding="utf-8").startswith("# ")
    full = load(path)
    if name in paper.names():
        assert not paper.request(name, tmp_path, quick=False).overrides
        quick = load(path, paper.request(name, tmp_path, quick=True).overrides)
        assert quick.runs.keys() == full.runs.keys()
        assert quick.source.tables != full.source.tables


@pytest.mark.parametrize(
    ("name", "run", "cells", "rates"),
    [
        ("fig05", "warm-loop", 10**6, [1e-3, 1e-3]),
        ("fig05", "loop", 10**6, [2e-5, 2e-5]),
        ("fig06", "middle-b", 10**6, [1e-4, 1e-6]),
        ("fig09", "loop-a", 10**6, [1e-5, 1e-5]),
        ("fig09", "loop-b", 10**6, [1e-4, 1e-4]),
        ("fig14", "cold-b", 50**3, [1e-8, 1e-8]),
        ("fig15", "cold-b", 50**3, [1e-7, 1e-7]),
    ],
)
def test_the_full_studies_have_the_papers_rates(name, run, cells, rates):
    found = load(ready_made()[name]).runs[run]
    assert found.medium.at(found.first_point).cell_count() == cells
    assert [leg.rate for leg in found.method.at(found.first_point).legs] == rates


def test_paper_stops_resumes_under_mpi_and_draws(tmp_path):
    arguments = ("paper", "fig02", "--quick", "-o", tmp_path / "out")
    poresweep(*arguments, "--time-limit", "0.01s", expect=75)
    assert not list(tmp_path.glob("out/*.png"))
    said = poresweep(*arguments, ranks=2).out
    assert said.count("Drew") == said.count("on 2 ranks") == 1
    assert imread(tmp_path / "out/fig02-quick.png").std() > 0.05
    numbers = (tmp_path / "out/numbers-quick.md").read_text(encoding="utf-8")
    assert "| 2 | T_c, degree 10 | 1/(2 ln 1.25) = 2.24071 | 2.24071 |" in numbers

    before = chunk_files(tmp_path / "out/fig02-quick.zarr")
    assert "to compute" not in poresweep("paper", "2", *arguments[2:]).out
    assert chunk_files(tmp_path / "out/fig02-quick.zarr") == before


@pytest.mark.parametrize(("name", "message"), [("13", "is a sketch"), ("17", "choose from 2, 3")])
def test_an_unknown_figure_is_refused_before_any_work(tmp_path, name, message):
    assert message in poresweep("paper", "2", name, cwd=tmp_path, expect=2).err
    assert not list(tmp_path.iterdir())


def test_the_demo_draws_and_judges(tmp_path, capsys):
    sweep.run(ready_made()["demo"], store := tmp_path / "demo.zarr", overrides="medium.cells=2000")
    demo.demo([str(store), str(tmp_path / "demo.png")], standalone_mode=False)
    assert imread(tmp_path / "demo.png").std() > 0.05
    mc, theory = (analysis.open_run(store, run).sel(temperature=1.5) for run in ("mc", "theory"))
    largest = abs(analysis.compare(mc, theory)["rho_difference"]).max().compute().item()
    (line,) = [
        row for row in capsys.readouterr().out.split("\n") if row.split()[:2] == ["density", "1.5"]
    ]
    assert f"{largest:.1e}" in line and largest < 0.01


@pytest.mark.long
def test_the_quick_reproduction_is_complete(tmp_path, monkeypatch):
    monkeypatch.setattr("support.jobs.PATIENCE", 3600)
    poresweep("paper", "--quick", "-o", tmp_path, ranks=2)
    assert len(list(tmp_path.glob("*.png"))) == len(paper.names())
    assert "| – |" not in (tmp_path / "numbers-quick.md").read_text(encoding="utf-8")
