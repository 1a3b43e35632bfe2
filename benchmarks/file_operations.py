"""Operations on a store's files, which take milliseconds each on a shared file system.

It counts opens, stats, listings, renames, syncs and the like, but not the reads of an open file.
Slices have the variables of `metropolis`, and no simulation.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path
from unittest import mock

from poresweep.sweep import run
from poresweep.sweep.methods import METHODS
from poresweep.sweep.planning import plan
from poresweep.sweep.request import Request
from poresweep.sweep.store.folder import Store
from poresweep.sweep.store.status import status

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.disk import watched


def study(replicas=1, runs=1, media=1):
    settings = {"method": "metropolis", "replicas": replicas, "equilibrate": 0, "measure": 100}
    return {
        "axes": {"T": 1.5, "mu": [-3, -2], "w": [n / media for n in range(media)]},
        "medium": {
            "kind": "random-graph",
            "cells": 1000,
            "degrees": {4: 0.77, 10: 0.23},
            "wmf": "w",
        },
        "runs": {f"mc{n}": settings for n in range(runs)},
    }


def measure(label, work, store, delay):
    calls = Counter()

    def count(kind, path):
        if kind != "read":
            calls[kind] += 1
            time.sleep(delay)

    with watched(store, count):
        began, cpu = time.perf_counter(), time.process_time()
        work()
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in calls.most_common())
    print(f"{label:<36}{calls.total():>8,}{seconds:>8.2f}{cpu:>7.2f}  {kinds}", flush=True)


def when_complete(label, tables, store, delay):
    with mock.patch.object(os, "fsync"):
        run(tables, store)
    measure(f"{label}: run, complete", lambda: run(tables, store), store, delay)
    measure(f"{label}: status", lambda: status(Store(store)), store, delay)
    measure(f"{label}: plan", lambda: plan(Request(tables, store)), store, delay)


def slices(folder, options):
    tables, store = study(replicas=20), folder / "slices"
    measure("20 slices: first run", lambda: run(tables, store), store, options.delay)
    when_complete("20 slices", tables, store, options.delay)


def runs(folder, options):
    for count in (10, 40):
        tables, store = study(runs=count), folder / f"runs{count}"
        measure(f"{count} runs: first run", partial(run, tables, store), store, options.delay)
        measure(f"{count} runs: run, complete", partial(run, tables, store), store, options.delay)


def media(folder, options):
    label, tables = f"{options.media:,} media", study(media=options.media)
    when_complete(label, tables, folder / "media", options.delay)


PARTS = {part.__name__: part for part in (slices, runs, media)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--delay", type=float, default=0.002, help="seconds added to each call")
    parser.add_argument("--media", type=int, default=10_000)
    options = parser.parse_args()
    METHODS["metropolis"] = "scale:Idle"
    logging.disable()
    print(f"{'':<36}{'calls':>8}{'seconds':>8}{'CPU':>7}")
    with tempfile.TemporaryDirectory() as scratch:
        run(study(), Path(scratch, "imports"))
        for part in options.parts:
            PARTS[part](Path(scratch), options)
