from pathlib import Path

import numpy as np
import pytest

from poresweep.errors import InputError
from poresweep.kernels.samples.laws import Constant, Discrete, Normal
from poresweep.sweep.readers.input_file import InputFile
from support.media import is_simple, mean_wmf, medium, refusal

BEREA = Path(__file__).parents[4] / "shared" / "data" / "Berea_link2.dat"
FILES = {"file": "bonds.csv", "cell_file": "cells.csv"}


@pytest.fixture
def folder(tmp_path):
    bonds = "source,target,wff,type,gap\n0,1,1.5,a,1\n0,2,2,b,\n1,2,0.5,a,1\n2,3,3,b,1\n"
    (tmp_path / "bonds.csv").write_text(bonds)
    cells = "id,x,y,radius,volume\n0,0,0,1,5\n1,1,0,2,6\n2,0,1,4,7\n3,1,1,5,8\n4,2,2,8,9\n"
    (tmp_path / "cells.csv").write_text(cells)
    return tmp_path


def network(folder, **keys):
    return medium("network", folder=folder, **FILES | keys)


def test_attributes_set_the_strengths(folder):
    found = network(folder, wmf="k / radius + q", axes={"k": 2})
    sample = found.sample(1, 0)
    assert sample.wmf.tolist() == [4, 3, 3.5, 1.4, 0.25]
    assert sample.wff.tolist() == [1.5, 2, 0.5, 3]
    assert sample.volumes.tolist() == [5, 6, 7, 8, 9]
    assert sample.positions[3].tolist() == [1, 1, 0]
    assert (found.has_volumes(), found.has_positions()) == (True, True)
    assert found.degrees() == [0, 1, 2, 3]


def test_the_study_overrides_a_column(folder):
    found = network(folder, wff=1)
    assert (found.sample(1, 0).wff == 1).all()
    assert found.meaning() != network(folder).meaning() == network(folder, wff="wff").meaning()
    assert any("column wff is not used" in line for line in found.remarks())


def test_ensemble_has_the_networks_own_strengths(folder):
    ensemble = network(folder, wmf="radius").ensemble()
    assert ensemble.wff == (Discrete((0.5, 1.5), (0.5, 0.5)), Discrete((2, 3), (0.5, 0.5)))
    assert {cells.bonds: (cells.share, *cells.wmf) for cells in ensemble.classes} == {
        bonds: (0.2, Constant(radius))
        for bonds, radius in [((1, 1), 1), ((2, 0), 2), ((1, 2), 4), ((0, 1), 5), ((0, 0), 8)]
    }
    plain = network(folder, wff={"mean": 1, "width": 0.1}).ensemble()
    assert plain.wff == (Normal(1, 0.1),) * 2


@pytest.mark.parametrize(
    ("wff", "variance"),
    [
        ({"law": "normal", "mean": "wff", "width": 0.5}, 0.5),
        ({"law": "exponential", "mean": "wff", "width": 0.5}, 0.5),
        ({"values": ["wff + 1", "wff - 1"], "weights": [0.5, 0.5]}, 1.25),
    ],
)
def test_a_law_about_an_attribute(folder, wff, variance):
    found = network(folder, wff=wff)
    law = found.ensemble().wff[0]  # about 0.5 and 1.5
    assert law.expectation() == pytest.approx(1, abs=1e-6)
    assert np.dot(law.weights, (np.array(law.values) - 1) ** 2) == pytest.approx(variance, abs=1e-6)
    drawn = np.array([found.sample(1, replica).wff for replica in range(400)])
    assert drawn.mean(axis=0) == pytest.approx([1.5, 2, 0.5, 3], abs=4 * np.sqrt(variance / 400))
    assert drawn.std(axis=0) == pytest.approx(np.sqrt(variance - 0.25), rel=0.25)


@pytest.mark.parametrize("name", FILES.values())
def test_meaning_is_the_content_and_not_the_path(folder, name):
    before = network(folder)
    key = next(key for key in FILES if FILES[key] == name)
    moved = (folder / name).rename(folder / "moved.txt")
    assert network(folder, **{key: "moved.txt"}).meaning() == before.meaning()
    moved.write_text(moved.read_text().replace("5", "4"))
    assert network(folder, **{key: "moved.txt"}).meaning() != before.meaning()
    sample = before.sample(1, 0)
    assert (sample.wff[0], sample.volumes[0]) == (1.5, 5)


def test_a_file_that_changes_under_the_reader_is_refused(folder):
    source = InputFile.at(folder / "bonds.csv")
    source.path.write_text("1,2\n")
    with pytest.raises(InputError, match="changed while"):
        source.content()


def test_a_file_saved_another_way_gives_the_same_sample(folder):
    text = (folder / "bonds.csv").read_text()
    (folder / "other.csv").write_text(text.replace(",", ";").replace(".", ","), "utf-16")
    keys = {"wmf": {"mean": 0, "width": 1}, "rewire": True}
    one, other = (network(folder, file=f, **keys).sample(1, 0) for f in ("bonds.csv", "other.csv"))
    assert one.digest == other.digest


def test_a_network_may_have_no_bonds(tmp_path):
    (tmp_path / "loops.csv").write_text("1,1,2\n2,2,2\n")
    found = medium("network", folder=tmp_path, file="loops.csv", rewire=True)
    assert found.sample(1, 0).degree.tolist() == [0, 0]
    assert found.ensemble().degrees == [0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wmf": "1 / raduis"}, 'for every cell; did you mean "radius"'),
        ({"wff": "radius"}, "for every bond"),
        ({"wff": "gap"}, "wff: can't use gap from the file: line 3, column gap: the value is miss"),
        ({"wmf": "1 / x"}, 'wmf: "1 / x" is not a finite number'),
        ({"wmf": {"mean": 0, "width": "radius - 2"}}, "wmf.width: must be at least 0"),
        ({"wmf": "radius", "axes": {"radius": 1}}, "both an axis and an attribute"),
        ({"file": "gone.csv"}, "gone.csv doesn't exist"),
        ({"cell_file": "."}, "is not a file"),
        ({"file": 3}, "file: must be the name of a file"),
        ({"format": "graphm"}, 'did you mean "graphml"'),
    ],
)
def test_bad_input_names_its_key(folder, keys, message):
    assert message in refusal("network", folder=folder, **FILES | keys)


@pytest.mark.skipif(not BEREA.exists(), reason="the Berea network is not here")
def test_berea():
    found = medium(
        "network", file=str(BEREA), wmf="1e-5 / radius", wff="radius / 1e-5", rewire=True
    )
    sample, ensemble = found.sample(1, 0), found.ensemble()
    assert (sample.cells, len(sample.bonds)) == (6298, 12098)
    assert (np.sum(sample.degree == 0), sample.degree.max()) == (241, 30)
    assert is_simple(sample.bonds)
    assert mean_wmf(ensemble) == pytest.approx(sample.wmf.mean())
    assert ensemble.wff[0].expectation() == pytest.approx(sample.wff.mean())
