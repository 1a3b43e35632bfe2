"""The real peak of memory that computing each of some studies adds to a warm process. Linux only.

The standard input has pairs of studies as JSON: a small one that compiles the kernels, and the
real one. That is stopped at its first checkpoint and resumed, since both take memory.
"""

import json
import os
import re
import sys
import tempfile
from pathlib import Path

from poresweep.sweep import run
from poresweep.sweep.request import Request
from poresweep.sweep.scheduling.messages import Saved
from poresweep.sweep.scheduling.worker import Worker
from poresweep.sweep.survey import opened, survey


def resident(kind):
    return 1024 * int(re.search(rf"{kind}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def stop_when_saved(worker, job, stop, tell, make=Worker.__init__):
    def told(message):
        if isinstance(message, Saved) and not STOPPED:
            STOPPED.append(stop.request("the test"))
        tell(message)

    make(worker, job, stop, told)


def measure(study, store):
    found, opened_store, _ = opened(Request(study, store))
    orders = (o for one in survey(found, opened_store, []).values() for o in one.orders())
    planned = max(order.cost.memory for order in orders)
    Worker.__init__ = stop_when_saved
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = resident("VmRSS")
    run(study, store, checkpoint_every=0)
    status = run(study, store, checkpoint_every=1).exit_status
    print(json.dumps([resident("VmHWM") - before, planned, status]), flush=True)


STOPPED = []

if __name__ == "__main__":
    for small, study in json.load(sys.stdin):
        with tempfile.TemporaryDirectory() as folder:
            run(small, Path(folder, "small"))
            if os.fork() == 0:
                try:
                    measure(study, Path(folder, "store"))
                finally:
                    sys.excepthook(*sys.exc_info()) if sys.exc_info()[0] else None
                    os._exit(0)
            os.wait()
