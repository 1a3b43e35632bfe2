import numpy as np
import pytest
from scipy import spatial, stats

from poresweep.kernels.samples.laws import Normal
from support.media import is_simple, mean_wmf, medium, pairs, refusal

COORDINATION = {"square": 4, "triangular": 6, "honeycomb": 3, "cubic": 6, "bcc": 8}
WALL = {"mean": 0.2, "width": 0.04}


def shares(ensemble):
    return {(cells.bonds, cells.wmf): cells.share for cells in ensemble.classes}


def sba15(**keys):
    return medium("sba15", **{"size": 20, "micropores": 0.2, "wall": WALL, **keys})


@pytest.mark.parametrize("name", COORDINATION)
def test_shortest_periodic_lattice_is_regular(name):
    size = 2 if name in ("honeycomb", "bcc") else 3
    sample = medium("lattice", lattice=name, size=size).sample(1, 0)
    assert is_simple(sample.bonds)
    assert set(sample.degree) == {COORDINATION[name]}
    assert "size: a periodic direction" in refusal("lattice", lattice=name, size=size - 1)


@pytest.mark.parametrize("name", COORDINATION)
def test_bonds_and_walls_are_the_nearest_neighbours_in_space(name):
    keys = {"lattice": name, "size": 5, "periodic": False}
    sites = spatial.KDTree(medium("lattice", **keys).sample(1, 0).positions)
    porous = medium("lattice", **keys, porosity=0.6, wall=1.5)
    sample = porous.sample(1, 0)
    reach = 0.9 if name == "bcc" else 1.01
    assert sample.cells == porous.cell_count() == round(0.6 * sites.n)
    assert pairs(sample.bonds) == spatial.KDTree(sample.positions).query_pairs(reach)
    around = sites.query_ball_point(sample.positions, reach, return_length=True) - 1
    assert np.array_equal(sample.wmf, 1.5 * (around - sample.degree))
    assert set(sample.degree) <= set(porous.degrees())


@pytest.mark.parametrize("size", [[1, 2, 3], [4, 7, 5]])
@pytest.mark.parametrize("name", ["cubic", "bcc"])
def test_ensemble_counts_the_open_sides(name, size):
    lattice = medium("lattice", lattice=name, size=size, periodic=[False, False, True])
    assert shares(lattice.ensemble()) == pytest.approx(shares(lattice.sample_ensemble(1, 0)))


@pytest.mark.parametrize(
    "porous",
    [
        lambda: medium(
            "lattice", lattice="cubic", size=30, porosity=0.7, wall=WALL, periodic=False
        ),
        lambda: sba15(size=30),
    ],
)
def test_samples_scatter_about_the_ensemble(porous):
    porous = porous()
    expected, own = shares(porous.ensemble()), shares(porous.sample_ensemble(1, 0))
    assert own.keys() <= expected.keys()
    for kind, share in expected.items():
        # Neighbours share their links, which at most doubles the standard error.
        assert own.get(kind, 0) == pytest.approx(share, abs=8 * np.sqrt(share / 20_000))
    wmf = porous.sample(1, 0).wmf
    noise = 0.04 * np.sqrt(6 / len(wmf))
    assert wmf.mean() == pytest.approx(mean_wmf(porous.sample_ensemble(1, 0)), abs=4 * noise)


def test_sba15_ensemble_has_open_ends_without_wall():
    ensemble = medium("sba15", micropores=0.2, wall=WALL, wff_horizontal=0.1).ensemble()
    assert [law.value for law in ensemble.wff] == [1, 0.1]
    assert len(ensemble.classes) == 14
    for cells in ensemble.classes:
        vertical, horizontal = cells.bonds
        chance = stats.binom.pmf(horizontal, 6, 0.2)
        assert cells.share == pytest.approx({1: 0.04, 2: 0.96}[vertical] * chance)
        (law,) = cells.wmf
        assert law.expectation() == pytest.approx(0.2 * (6 - horizontal))
        width = law.width if isinstance(law, Normal) else 0
        assert width == pytest.approx(0.04 * np.sqrt(6 - horizontal))


def test_sba15_sample():
    sample = sba15(size=[20, 15, 30], wff_horizontal=0.1).sample(1, 0)
    assert is_simple(sample.bonds)
    rise = np.ptp(sample.positions[sample.bonds, 2], axis=1)
    assert np.array_equal(sample.wff, np.where(rise == 1, 1, 0.1))
    assert np.array_equal(sample.bond_type, rise == 0)
    assert np.sum(rise == 1) == 20 * 15 * 29
    faces = 6 - np.bincount(sample.bonds[rise == 0].ravel(), minlength=sample.cells)
    scores = (sample.wmf - 0.2 * faces)[faces > 0] / (0.04 * np.sqrt(faces[faces > 0]))
    assert stats.kstest(scores, "norm").pvalue > 1e-3


@pytest.mark.parametrize(("micropores", "q"), [(0, 2), (1, 8)])
def test_sba15_with_no_or_all_micropores(micropores, q):
    endless = sba15(size=3, micropores=micropores, open_ends=False, rewire=True)
    assert endless.degrees() == [q]
    assert set(endless.sample(1, 0).degree) == {q}


def test_rewired_counterpart_has_the_same_cells():
    lattice, random = (sba15(rewire=r, wff_horizontal=0.1).sample(1, 0) for r in (False, True))
    assert np.array_equal(lattice.wmf, random.wmf)
    assert is_simple(random.bonds)
    for wff in (1, 0.1):
        ends = (np.sort(sample.bonds[sample.wff == wff], None) for sample in (lattice, random))
        assert np.array_equal(*ends)
    assert len(pairs(lattice.bonds) & pairs(random.bonds)) < 30


@pytest.mark.parametrize("open_ends", [True, False])
def test_correlation_along_the_channels(open_ends):
    keys = {"size": [80, 80, 10], "micropores": 0, "open_ends": open_ends}
    wmf = sba15(**keys, correlation_length=4).sample(1, 0).wmf.reshape(-1, 10)
    scores = (wmf - 1.2) / (0.04 * np.sqrt(6))
    a, d = np.exp(-1 / 4), np.abs(np.subtract.outer(range(10), range(10)))
    expected = a**d if open_ends else (a**d + a ** (10 - d)) / (1 + a**10)
    assert scores.T @ scores / 6400 == pytest.approx(expected, abs=4 * np.sqrt(2 / 6400))
    assert np.mean(scores[1:, 0] * scores[:-1, 0]) == pytest.approx(0, abs=4 / 80)


@pytest.mark.parametrize("length", [1e-3, 3, 1e200])
@pytest.mark.parametrize("open_ends", [True, False])
def test_correlation_keeps_the_law_and_the_network(length, open_ends):
    wall = {"law": "exponential", "mean": 1, "width": 1}
    keys = {"size": [50, 50, 6], "wall": wall, "open_ends": open_ends}
    plain, smooth = (sba15(**keys, correlation_length=x).sample(1, 0) for x in (0, length))
    assert np.array_equal(plain.bonds, smooth.bonds)
    walled = smooth.wmf[3::6][smooth.degree[3::6] == 3]
    assert stats.kstest(walled, stats.gamma(5).cdf).pvalue > 1e-3


def test_meaning():
    spelled_out = sba15(size=[20.0, 20, 20], open_ends=True, wff_vertical=1, correlation_length=0)
    assert spelled_out.meaning() == sba15().meaning()
    changes = [{"size": 21}, {"micropores": 0.1}, {"open_ends": False}, {"correlation_length": 1}]
    changes += [{"wall": 1}, {"wff_vertical": 2}, {"wff_horizontal": 2}, {"wmf": 1}, {}]
    assert len({str(sba15(**change).meaning()) for change in changes}) == len(changes)
    cube = {"lattice": "cubic", "size": 4}
    full = cube | {"size": [4] * 3, "periodic": [True] * 3, "porosity": 1, "wall": 0}
    assert medium("lattice", **cube).meaning() == medium("lattice", **full).meaning()
    changes = [{}, {"lattice": "bcc"}, {"periodic": False}, {"porosity": 0.5}, {"wff": 2}]
    assert len({str(medium("lattice", **cube | change).meaning()) for change in changes}) == 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"size": [4, 4, 4]}, "size: has 3 entries for 2 directions"),
        ({"size": [4, 0]}, "size.1: must be at least 1"),
        ({"size": 1e6}, "size: gives more than 100,000,000 sites"),
        ({"periodic": "yes"}, "periodic: must be true or false"),
        ({"porosity": 0}, "porosity: must be above 0"),
        ({"porosity": 0.01}, "porosity: leaves no pore"),
        ({"lattice": "sqare"}, 'did you mean "square"'),
        ({"wall": {"mean": 1, "width": -1}}, "wall.width: must be at least 0"),
        ({"wall": "q"}, "only wmf may use q"),
    ],
)
def test_bad_input_names_its_key(keys, message):
    assert message in refusal("lattice", **{"lattice": "square", "size": 4, **keys})
