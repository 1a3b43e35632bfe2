"""Cases for the compile cache, among them imitations of a numba whose private parts have changed.

Run it beside a package that has the kernels `caller`, `callee` and `by_width`, and it prints what
it finds as JSON. Each case has a fork of this process to itself, which spares it numba's start-up.
"""

import importlib
import itertools
import json
import logging.handlers
import multiprocessing
import os
from pathlib import Path

import numba
import numpy as np
from numba.core import bytecode, caching, codegen, compiler, cpu, dispatcher

Identity = bytecode.FunctionIdentity


def rename_the_counter():
    make = Identity.from_function.__func__
    renamed = type("Renamed", (Identity,), {"_unique_ids": Identity._unique_ids})
    del Identity._unique_ids
    Identity.from_function = staticmethod(lambda function: make(renamed, function))


def ignore_the_counter():
    make, counter = Identity.from_function, itertools.count(1000)

    def from_function(function):
        identity = make(function)
        identity.unique_id = next(counter)
        return identity

    Identity.from_function = staticmethod(from_function)


def ignore_the_cache():
    dispatcher.Dispatcher._cache = property(lambda _: caching.NullCache(), lambda *_: None)


def drop_an_option():
    (owner,) = (base for base in cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(base))
    del owner._nrt


CHANGES = {
    "no counter": rename_the_counter,
    "counter unused": ignore_the_counter,
    "cache unused": ignore_the_cache,
    "no option": drop_an_option,
    "no base class": lambda: delattr(caching, "NullCache"),
    "no name of the CPU": lambda: delattr(codegen.CPUCodegen, "magic_tuple"),
    "no saving": lambda: delattr(compiler.CompileResult, "_reduce"),
    "saving fails": lambda: setattr(compiler.CompileResult, "_reduce", lambda self, how: None),
    "loading fails": lambda: setattr(compiler.CompileResult, "_rebuild", lambda context: None),
}


def ours(change, folder):
    """Call a kernel of ours after a change, with its cache in a folder."""
    os.environ["NUMBA_CACHE_DIR"] = folder
    numba.config.reload_config()
    log = logging.handlers.BufferingHandler(100)
    logging.getLogger("poresweep").addHandler(log)
    if change:
        CHANGES[change]()
    call = importlib.import_module("poresweep.kernels.caller").call
    value = call(1)
    importlib.import_module("poresweep.kernels.numba_internals").note_fault()  # as a job does
    return {
        "value": value,
        "hits": sum(call.stats.cache_hits.values()),
        "entries": len(list(Path(folder).glob("poresweep/*"))),
        "notes": [record.getMessage() for record in log.buffer],
    }


def double(x):
    return 2 * x


def users(folder):
    """Call a user's own cached kernel, after one of ours."""
    counter = Identity._unique_ids
    found = ours(None, folder)
    kernel = numba.njit(cache=True)(double)
    return found | {
        "doubled": kernel(4),
        "own hits": sum(kernel.stats.cache_hits.values()),
        "own cache": type(kernel._cache).__name__,
        "own number": kernel.overloads[kernel.signatures[0]].fndesc.uid,
        "same counter": Identity._unique_ids is counter,
    }


def widths(folder, *lanes):
    """Call one kernel on records of several widths."""
    os.environ["NUMBA_CACHE_DIR"] = folder
    width = importlib.import_module("poresweep.kernels.by_width").width
    return [width(np.zeros(1, [("lanes", "u1", count)])) for count in lanes]


def forked(function, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


if __name__ == "__main__":
    numba.njit(double)(1)
    found = {name: forked(users, "warm") for name in ("first user", "second user")}
    for change in CHANGES:
        found[change] = forked(ours, change, "warm" if change == "loading fails" else change)
    found["widths"] = [forked(widths, "widths", *lanes) for lanes in ([8], [128], [8, 128])]

    callee = Path("poresweep/kernels/callee.py")
    callee.write_text(callee.read_text().replace("x + 1", "x + 5"))
    found["edited"] = forked(ours, None, "warm")
    for entry in Path("warm").glob("poresweep/*"):
        content = bytearray(entry.read_bytes())
        content[len(content) // 2] ^= 1
        entry.write_bytes(content)
    found["damaged"] = forked(ours, None, "warm")
    print(json.dumps(found))
