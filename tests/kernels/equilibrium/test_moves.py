"""The two moves of `equilibrium`: against their plain twins, and against enumeration."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse import csgraph

from poresweep.kernels.counter_random import GOLDEN, mix, word
from poresweep.kernels.equilibrium import rungs as ladders
from poresweep.kernels.equilibrium import twin
from poresweep.kernels.equilibrium.chains import ALL_LANES, Sweeper, Walkers
from poresweep.kernels.equilibrium.exchange import Largest, Learning, Room, exchange
from poresweep.kernels.equilibrium.floats import LANES
from poresweep.kernels.equilibrium.forests import Network, draw_forests, forest_at
from poresweep.kernels.equilibrium.sweep import Scratch, sweep
from poresweep.kernels.equilibrium.tally import FROM_PREVIOUS, LOADING, TO_NEXT, N, U
from support.enumeration import all_states, small_sample
from support.equilibrium import sba15

LN_2 = math.log(2)


def attracting(**keys):
    sample = small_sample(**keys)
    return replace(sample, wff=abs(sample.wff), volumes=1.0 + np.arange(sample.cells))


def taught_ladder(sample, T, mu, top):
    """A ladder whose upper rungs have fields and offsets of their own."""
    rungs, rng = ladders.ladder(sample, T, mu, top), np.random.default_rng(0)
    rungs.field[:, 1:] += rng.normal(0, 0.3, (sample.cells, LANES - 1))
    rungs.offset[1:] = rng.normal(0, 0.3, LANES - 1)
    return rungs


def chain_of(rungs, lane, words):
    field = LN_2 * (rungs.field[:, lane].astype(float) + rungs.offset[lane])
    return twin.Chain(LN_2 * float(rungs.coupling[lane]), field, (words >> lane & 1).astype(bool))


def random_words(cells, seed=0):
    return np.random.default_rng(seed).integers(0, ALL_LANES + 1, cells).astype(np.uint16)


def uniform_of_sweep(key, place, salt):
    bits, low = int(mix(np.uint64((key + place * int(GOLDEN)) % 2**64))), 2**32 - 1
    x = (int(salt) ^ bits & low) * 0x7FEB352D & low
    x = ((x ^ x >> 15) + (bits >> 32)) * 0x846CA68B & low
    x = (x ^ x >> 16) * 0x9E3779B1 & low
    return ((x >> 1) + 0.5) / 2**31


@pytest.mark.parametrize(("cells", "bonds"), [(1, 0), (30, 0), (40, 70), (25, 300)])
def test_forests_have_no_loop_and_together_hold_every_cell(cells, bonds):
    sample = attracting(cells=cells, bonds=bonds)
    forests, seen = draw_forests(Network.of(sample), 3), set()
    for clock in range(len(forests.first_place) - 1):
        inside = forest_at(forests, clock).cell[1:]
        among = sample.bonds[np.isin(sample.bonds, inside).all(axis=1)]
        graph = sparse.coo_matrix((np.ones(len(among)), among.T), shape=(cells, cells))
        assert csgraph.connected_components(graph, directed=False)[0] == cells - len(among)
        seen |= set(inside.tolist())
    assert seen == set(range(cells))


@pytest.mark.parametrize("T", [0.004, 0.3, 2.0])
def test_a_sweep_draws_what_its_twin_draws(T):
    sample = attracting(cells=30, bonds=48)
    rungs, forests = taught_ladder(sample, T, -1.6, 3.0), draw_forests(Network.of(sample), 1)
    for key in range(4):
        before, forest = random_words(30, key), forest_at(forests, key)
        after, cells = before.copy(), forest.cell[1:].tolist()
        sweep(forest, rungs, after, np.uint64(key), Scratch.for_cells(30))
        for lane, salt in enumerate(rungs.salt):
            chain = chain_of(rungs, lane, before)
            uniform = {cell: uniform_of_sweep(key, k, salt) for k, cell in enumerate(cells, 1)}
            twin.draw_forest(sample, chain, cells, uniform.get)
            np.testing.assert_array_equal(chain.full, after >> lane & 1)


@pytest.mark.parametrize("parity", [0, 1])
def test_an_exchange_does_what_its_twin_does(parity):
    sample = attracting(cells=60, bonds=70)
    rungs, room = taught_ladder(sample, 0.1, -1.2, 3.0), Room.for_cells(60)
    largest, changed = Largest(*np.zeros((2, LANES), np.int64)), 0
    for key in map(np.uint64, range(4)):
        before = random_words(60, int(key))
        after = before.copy()
        exchange(Network.of(sample), rungs, after, parity, key, Learning(), largest, room)
        chains = [chain_of(rungs, lane, before) for lane in range(LANES)]
        for k in range(parity, LANES - 1, 2):
            uniform = [(word(key, LANES * cell + k) >> 11) / 2**53 for cell in range(60)]
            twin.exchange(sample, chains[k], chains[k + 1], uniform.__getitem__)
        for lane, chain in enumerate(chains):
            np.testing.assert_array_equal(chain.full, after >> lane & 1)
        changed += np.count_nonzero(before != after)
    assert changed


def exact_laws(sample, rungs):
    """The probability of each of `all_states`, by lane."""
    tau = all_states(sample.cells)
    bound = (tau[:, sample.bonds[:, 0]] & tau[:, sample.bonds[:, 1]]) @ sample.wff
    weights = 2.0 ** (np.outer(bound, rungs.coupling) + tau @ (rungs.field + rungs.offset))
    return (weights / weights.sum(axis=0)).T


@pytest.mark.parametrize("move", ["sweep", "even exchange", "odd exchange"])
def test_a_move_keeps_the_exact_law_of_every_rung(move):
    """The chains are drawn from their exact laws, so the states after the moves are independent."""
    sample, draws, rng = attracting(cells=7, bonds=11), 20_000, np.random.default_rng(1)
    rungs, network = taught_ladder(sample, 0.5, -1.5, 6.0), Network.of(sample)
    laws, lanes = exact_laws(sample, rungs), np.arange(LANES)
    states = np.array([rng.choice(2**7, draws, p=law) for law in laws])
    words = (all_states(7)[states].astype(int) << lanes[:, None, None]).sum(axis=0)
    words = words.astype(np.uint16)
    before, forests = words.copy(), draw_forests(network, 1)
    scratch, room = Scratch.for_cells(7), Room.for_cells(7)
    largest, parity = Largest(*np.zeros((2, LANES), np.int64)), int(move == "odd exchange")
    for k, key in enumerate(rng.integers(0, 2**63, draws, np.uint64)):
        if move == "sweep":
            for turn in range(4):  # in which a fault would add up
                sweep(forest_at(forests, k + turn), rungs, words[k], key + turn, scratch)
        else:
            exchange(network, rungs, words[k], parity, key, Learning(), largest, room)

    assert (words != before).any(axis=1).mean() > 0.9
    for lane, law in enumerate(laws):
        counts = np.bincount((words >> lane & 1) @ 2 ** np.arange(7), minlength=2**7)
        bins = np.where(law * draws > 10, np.arange(2**7), law.argmax())  # which pools rare states
        found, expected = (np.bincount(bins, x)[np.unique(bins)] for x in (counts, law * draws))
        assert stats.chisquare(found, expected).pvalue > 1e-4


def test_the_lanes_have_independent_noise():
    """Free cells at even odds are tossed coins, so any set of lanes has a parity of even odds."""
    sample = replace(attracting(cells=4000, bonds=0), wmf=np.zeros(4000))
    rungs, sweeper, full = ladders.ladder(sample, 1, 0, 2), Sweeper(sample, 1), random_words(4000)
    counts = np.zeros(2**LANES)
    for clock in range(250):
        sweeper.run(rungs, full[None], 1, clock, 1)
        counts += np.bincount(full, minlength=2**LANES)
    assert stats.chisquare(counts).pvalue > 1e-4


def test_coupled_chains_stay_in_order():
    sample = sba15(6).sample(1, 0)
    pairs, full = ladders.coupled_pairs(sample, 0.1, -6.3), np.full((1, 216), 0xAAAA, np.uint16)
    sweeper = Sweeper(sample, 1)
    for clock in range(100):
        sweeper.run(pairs, full, 1, clock, 1)
        assert not (full & ~(full >> 1) & 0x5555).any()
    assert (full & 0x5555).any()


def test_the_tally_is_that_of_the_states():
    sample = attracting(cells=150, bonds=260)
    rungs, full = taught_ladder(sample, 0.5, -1.7, 2.0), random_words(150)[None]
    walkers = Walkers.zeros(1)
    ((found,),) = Sweeper(sample, 1).run(rungs, full, 1, 0, 1, walkers=walkers, observe=True)
    for lane in range(1, LANES - 1):
        tau = chain_of(rungs, lane, full[0]).full
        weights = [
            chain_of(rungs, other, full[0])._replace(full=tau).log_weight(sample) / LN_2
            for other in (lane - 1, lane, lane + 1)
        ]
        energy = -twin.Chain(1.0, sample.wmf, tau).log_weight(sample)
        loading = sample.volumes[tau].sum() / sample.volumes.sum()
        expected = [tau.sum(), energy, loading, *np.diff(weights)]
        ours = found[[N, U, LOADING, FROM_PREVIOUS, TO_NEXT], lane]
        np.testing.assert_allclose(ours, expected, rtol=1e-5, atol=1e-4)
