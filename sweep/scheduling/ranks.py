"""Messages between ranks. This is the one module that imports mpi4py.

No call here blocks inside MPI, where a waiting rank would spin a whole core, and all of them are
made on one thread.
"""

import os
import queue
import sys
import time
import warnings
from typing import Any, NoReturn

from poresweep.errors import InputError
from poresweep.sweep.scheduling.launch import (
    Launch,
    launch,
    outer_variables,
    wheel_launcher,
    would_abort,
)

_TAG = 7707  # any number that a user's own messages are unlikely to have


def load_mpi() -> Any:
    """Return mpi4py's MPI module, not yet started. With no library, raise `InputError`."""
    for name in outer_variables():
        del os.environ[name]
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}); load your cluster's "
            "MPI module, or install poresweep's mpich extra on a laptop; where there are several "
            "MPIs, name the library's file in MPI4PY_LIBMPI"
        ) from None
    return MPI


def library_name(mpi: Any) -> str:
    name, version = mpi.get_vendor()
    return f"{name} {'.'.join(map(str, version))}"


def _start(mpi: Any, started: Launch) -> None:
    """Start MPI, or refuse a launcher that the library can't work with."""
    if not mpi.Is_initialized():
        vendor, version = mpi.get_vendor()
        if would_abort(vendor, version, mpi.Get_library_version()):
            raise _mismatch(mpi, started)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution environment")
            mpi.Init_thread(mpi.THREAD_FUNNELED)
    if mpi.COMM_WORLD.size == 1 and (started.rank > 0 or (started.size or 1) > 1):
        raise _mismatch(mpi, started)


def _mismatch(mpi: Any, started: Launch) -> InputError:
    """Make the error for a launcher that belongs to another MPI."""
    return InputError(
        f"{started.launcher} started several copies, but the MPI library, {library_name(mpi)}, "
        f"sees each one alone; use {wheel_launcher() or 'the mpiexec of that library'}, "
        f"or srun --mpi={'pmix' if mpi.get_vendor()[0] == 'Open MPI' else 'pmi2'}"
    )


class Ranks:
    """This connects a rank to all others. A process that was started alone needs no MPI."""

    def __init__(self) -> None:
        self.rank, self.size = 0, 1
        # Not a SimpleQueue: in Python 3.11, that waits for ever once a signal outlasts its timeout.
        self._local: queue.Queue[tuple[int, Any]] = queue.Queue()
        self._sending: list[Any] = []
        started = launch()
        if started.size == 1 and "mpi4py.MPI" not in sys.modules:
            return
        self._mpi = load_mpi()
        _start(self._mpi, started)
        self._world = self._mpi.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size

    def post(self, message: Any) -> None:
        """Leave a message for this rank. Any thread may."""
        self._local.put((self.rank, message))

    def send(self, rank: int, message: Any) -> None:
        """Send a message without waiting for it to arrive."""
        if rank == self.rank:
            self.post(message)
        else:
            self._sending.append(self._world.isend(message, rank, _TAG))

    def receive(self, timeout: float, poll: float) -> tuple[int, Any] | None:
        """Return the next message after its sender, or None. MPI is asked every `poll` seconds."""
        deadline = time.monotonic() + timeout
        while True:
            if self._local.empty() and (received := self._probe()):
                return received
            wait = max(deadline - time.monotonic(), 0)
            if self.size > 1:
                wait = min(wait, poll)
            try:
                return self._local.get(timeout=wait)
            except queue.Empty:
                if time.monotonic() >= deadline:
                    return None

    def _probe(self) -> tuple[int, Any] | None:
        """Return a message from another rank, if one has arrived."""
        if self.size == 1:
            return None
        self._sending = [request for request in self._sending if not request.Test()]
        status = self._mpi.Status()
        # A probe that finds nothing makes progress, so a second one sees what just arrived.
        for _ in range(2):
            if (message := self._world.improbe(tag=_TAG, status=status)) is not None:
                return status.source, message.recv()
        return None

    def flush(self) -> None:
        """Wait until all that was sent has left."""
        while not all(request.Test() for request in self._sending):
            time.sleep(0.001)
        self._sending = []

    def abort(self, status: int) -> NoReturn:
        """End every rank at once, when an orderly end is no longer possible."""
        sys.stdout.flush()
        sys.stderr.flush()
        self._world.Abort(status)
        os._exit(status)
