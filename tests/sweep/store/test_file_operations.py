"""Calls to the file system are counted, since each takes milliseconds on a shared one."""

import os
import shutil
import subprocess
import time
from collections import Counter

import pytest

from poresweep.sweep import run
from poresweep.sweep.planning import plan
from poresweep.sweep.request import Request
from poresweep.sweep.store import inventory, meaning
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.status import status
from support.disk import watched
from support.jobs import Job, assert_same_results, checkpoints, flip_bit, poresweep

ONE_SLICE_A_REPLICA = ["runs={walk={method='walk'}}", "T=1", "mu=[0, 1]"]


def replicas(count):
    return [*ONE_SLICE_A_REPLICA, f"runs.walk.replicas={count}"]


def calls(store, work, delay=0.0):
    """By kind. The heartbeat is left out, for it goes by the clock."""
    counted = Counter()

    def count(kind, path):
        time.sleep(delay)
        counted[kind] += kind != "read" and "lease" not in path.parts

    with watched(store, count):
        work()
    return counted


@pytest.fixture
def summarised(monkeypatch):
    monkeypatch.setattr(inventory, "_FEW_SLICES", 2)


@pytest.mark.parametrize("command", ["run", "plan", "status"])
def test_a_complete_store_costs_the_same_calls_at_any_size(study, store, summarised, command):
    counts = []
    for count in (4, 12):
        run(study, overrides=replicas(count))
        work = {
            "run": lambda count=count: run(study, overrides=replicas(count)),
            "plan": lambda count=count: plan(Request(study, overrides=replicas(count))),
            "status": lambda: status(Store(store)),
        }
        counts.append(calls(store, work[command], delay=0.002))
    assert counts[0] == counts[1]
    assert counts[0].total() < 70
    assert counts[0]["sync"] == 0


def test_starting_is_linear_in_the_number_of_runs(study, tmp_path):
    counts = []
    for count in (2, 4, 6):
        store = tmp_path / f"{count}.zarr"
        runs = ", ".join(f"r{n}={{method='scan'}}" for n in range(count))
        overrides = [f"runs={{{runs}}}", "T=1"]
        found = calls(store, lambda s=store, o=overrides: run(study, s, overrides=o))
        counts.append(found["open"] + found["list"] + found["stat"] - found["sync"])
    assert counts[2] - counts[1] == counts[1] - counts[0]


def test_an_unchanged_study_digests_no_medium_again(study, monkeypatch):
    many = [*ONE_SLICE_A_REPLICA, "k=[3, 4, 5, 6]"]
    run(study, overrides=many)
    monkeypatch.setattr(meaning.streams, "key", pytest.fail)
    assert run(study, overrides=many).exit_status == 0


def test_the_summary_of_done_never_outlives_a_change(study, store, summarised, computed):
    run(study, overrides=replicas(4))
    sound, summary = (
        shutil.copytree(store, store.with_name("sound")),
        Store(store).summaries / "walk",
    )
    content = summary.read_bytes()
    for at in range(0, len(content), 5):
        flip_bit(summary, at)
        assert status(Store(store)).done == 8
        summary.write_bytes(content)
    # A copy takes `done` while half of a slice is left, and the summary when all is done.
    shutil.rmtree(store / "walk" / "done")
    run(study, overrides=[*replicas(4), "mu=[0]"])
    summary.write_bytes(content)
    assert not summary.samefile(sound / ".poresweep/summaries/walk")
    computed()
    assert run(study, overrides=replicas(4)).exit_status == 0
    assert len(computed()) == 4
    for lost, left in (("done", 2), ("rho", 4)):
        (store / "walk" / lost / f"c.0.{left // 2}").unlink()
        assert status(Store(store)).left == left
    run(study, overrides=replicas(4))
    assert_same_results(store, sound)


def test_each_rank_drafts_in_a_folder_of_its_own(study, store):
    slow = ["--set", "runs.walk.steps=5000", "--set", "runs.walk.pace=0.1"]
    with Job("run", study, *slow, "--checkpoint-every", "0.1s", toys=True, ranks=2) as job:
        job.until(lambda: len({path.name[10:] for path in checkpoints(store)}) == 2)
        (lease,) = store.glob(".poresweep/lease/*")
        owners = {name.rpartition("-")[2] for name in os.listdir(lease) if name != "owner.json"}  # noqa: PTH208
        assert owners == {str(rank.pid) for rank in job.ranks().values()}


def test_a_complete_store_need_not_be_writable(study, store):
    run(study)
    subprocess.run(["chmod", "-R", "a-w", store], check=True)
    # Root writes anywhere, unless it gives that right up.
    plain = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    options = {"toys": True, "wrapper": plain if os.geteuid() == 0 else []}
    if options["wrapper"] and not shutil.which("setpriv"):
        pytest.skip("root needs setpriv to be refused")
    assert "omplete" in poresweep("run", study, **options).out
    refused = poresweep("run", study, "--set", "T=[7]", expect=1, **options)
    assert "Permission denied" in refused.err
    subprocess.run(["chmod", "-R", "u+w", store], check=True)
