import gc
import os
import signal

# As in the command: one thread a process, set before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

# numba and dask make millions of small objects, and Python's usual threshold rescans them often.
gc.set_threshold(50_000)

# Under nohup, the jobs that tests start would inherit its deafness to the hang-up that one sends.
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, lambda *_: None)

pytest_plugins = ["support.toy_studies"]


def pytest_make_parametrize_id(val, argname):
    """Bytes are named by their argument. An archive holds the time at which it was made, and the
    processes of a parallel run have to agree on the name of every test."""
    return argname if isinstance(val, bytes) else None
