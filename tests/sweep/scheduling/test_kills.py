"""Slices that get their rank killed, and the innocent ones beside them."""

import heapq
import itertools
import json
import shutil
import tomllib

import pytest

from poresweep.sweep import run
from poresweep.sweep.methods.base import Cost
from poresweep.sweep.scheduling import kills
from poresweep.sweep.scheduling.slice_queue import SliceQueue
from poresweep.sweep.store.folder import Store
from poresweep.sweep.survey import Order
from support.jobs import Job, assert_same_results, checkpoints, opened, poresweep

# The slices at T = 1.5 are the longest and the heaviest.
UNEVEN = ["runs.walk.steps=10*T", "runs.walk.pace=1e-4", "runs.walk.memory=1e8*T**8"]


def killed(study, ranks):
    options = (f"--set={setting}" for setting in UNEVEN)
    with Job("run", study, *options, ranks=ranks, toys=True, env={"TOY_DIES": "1.5"}) as job:
        assert job.wait().status not in (0, 2, 75), job.out + job.err
    return job


@pytest.mark.parametrize(("ranks", "jobs"), [(0, 2), (2, 3)])
def test_the_rest_gets_done_and_the_slice_is_named(study, store, ranks, jobs):
    for _ in range(jobs):
        last = killed(study, ranks)
    assert opened(store, "walk").done.sel(temperature=[0.5, 1]).all()
    assert opened(store, "scan").done.all()
    assert "walk at T = 1.5, mu = " in last.out
    said = poresweep("status", store).out
    assert "walk at T = 1.5, mu = " in said
    assert "T = 1," not in said
    assert "The likely cause is too little memory: a rank needs about 3." in said
    found = json.loads(poresweep("status", store, "--json").out)
    assert (found["failed"], found["left"], found["killed"][0]["axes"]["T"]) == (0, 10, [1.5])

    assert run(study, overrides=UNEVEN).exit_status == 0  # as with more memory
    assert not (store / ".poresweep" / "running.jsonl").exists()
    run(study, store.with_name("whole"), overrides=UNEVEN)
    assert_same_results(store, store.with_name("whole"))


def test_points_that_are_taken_out_of_the_study_are_named_no_more(study, store):
    killed(study, 0)
    assert run(study, overrides=UNEVEN, only="scan").exit_status == 0
    assert [suspect.deaths for suspect in kills.suspects(Store(store))] == [1]
    assert run(study, overrides=[*UNEVEN, "T=[0.5, 1]"]).exit_status == 0
    assert kills.suspects(Store(store)) == []


def test_a_death_in_a_run_that_was_since_removed_and_made_anew_is_forgotten(study, store):
    killed(study, 0)
    shutil.rmtree(store / "walk")
    tables = tomllib.loads(study.read_text())
    tables["runs"]["walk"] = tables["runs"]["scan"]  # which has fewer axes
    assert run(tables, store).exit_status == 0
    assert kills.suspects(Store(store)) == []


def test_a_slice_that_had_saved_is_no_suspect(study, store):
    slow = ["--set=runs.walk.steps=5000", "--set=runs.walk.pace=0.02", "--checkpoint-every=0.05s"]
    with Job("run", study, *slow, toys=True) as job:
        job.until(lambda: checkpoints(store) and not kills.suspects(Store(store)))
        job.kill()
    assert kills.suspects(Store(store)) == []


@pytest.mark.parametrize("content", [b"", b"\0\0\0", b"7\n", b'[[["walk", 1]]]\n', b'[]\n["beg'])
def test_a_damaged_journal_does_no_harm(study, store, content):
    run(study, only="scan")
    (store / ".poresweep" / "running.jsonl").write_bytes(content)
    assert kills.suspects(Store(store)) == []
    assert run(study).exit_status == 0


def slices(count, seconds, memory, run):
    return [Order(run, (i,), None, 1, Cost(seconds, memory), (), 0.0, False) for i in range(count)]


def name(order):
    return kills.SliceName(order.run, 1, order.index)


def imagined_job(orders, ranks, deaths):
    """Slices of the run `killer` kill at once. Returns what is left, and the deaths."""
    waiting, running, now = SliceQueue(orders, ranks, deaths, name), [], 0
    left, serial = {name(order): order for order in orders}, itertools.count()
    while True:
        busy = [order for *_, order in running]
        if len(busy) < ranks and (order := waiting.take(busy, busy)):
            lasts = 0.1 if order.run == "killer" else order.cost.seconds
            heapq.heappush(running, (now + lasts, next(serial), order))
        elif not busy:
            return [], []
        else:
            now, _, order = heapq.heappop(running)
            if order.run != "killer":
                del left[name(order)]
                continue
            deaths = [*deaths, {name(order): order.cost.memory for order in busy}]
            deaths = [{n: m for n, m in death.items() if n in left} for death in deaths]
            return list(left.values()), [death for death in deaths if death]


@pytest.mark.parametrize("ranks", [1, 2, 4, 16])
@pytest.mark.parametrize(
    ("killers", "jobs"),
    [
        (slices(50, 1000, 5e9, "killer"), 3),
        ([slices(30, 1000, 1e9 * 4 ** (i % 3), "killer")[i] for i in range(30)], 3),
        (slices(1, 1000, 1e6, "killer"), 6),
    ],
    ids=["many replicas", "several sizes", "no heavier than the rest"],
)
def test_a_few_jobs_do_all_that_is_innocent(ranks, killers, jobs):
    left, deaths = [*killers, *slices(7, 100, 1e6, "small"), *slices(3, 200, 3e8, "middle")], []
    for _ in range(jobs):
        left, deaths = imagined_job(left, ranks, deaths)
    assert {order.run for order in left} == {"killer"}


def test_one_kill_from_outside_keeps_no_rank_idle():
    orders = slices(9, 100, 5e9, "large") + slices(2, 1, 1e6, "small")
    waiting = SliceQueue(orders, 8, [{name(order): 5e9 for order in orders[:8]}], name)
    running = []
    for _ in range(8):
        running.append(waiting.take(running, running))
    assert None not in running
