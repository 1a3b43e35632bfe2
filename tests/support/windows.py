"""The `poresweep` command in a Python that lacks what Windows lacks.

Libraries have their own code for Windows, so the large ones are imported first.
"""

import errno
import importlib
import os
import signal
import stat
import sys

_MODULES = ("fcntl", "resource", "pwd", "grp", "termios", "tty", "pty", "mpi4py")
_OF_SIGNAL = "SIGUSR1 SIGUSR2 SIGHUP SIGKILL SIGPIPE SIGALRM SIGSTOP pthread_sigmask alarm"
_OF_OS = (
    "sched_getaffinity fork getuid geteuid getgid uname statvfs killpg setsid getpgid nice "
    "getloadavg fdatasync pread pwrite posix_fadvise fchown chown O_DIRECTORY O_NONBLOCK O_NOFOLLOW"
)
_open, _fsync = os.open, os.fsync


def open_files_only(path, flags, *more, **options):
    if os.path.isdir(path) and "dir_fd" not in options:  # noqa: PTH112
        raise PermissionError(errno.EACCES, "Permission denied", path)
    return _open(path, flags, *more, **options)


def sync_written_files_only(descriptor):
    if stat.S_ISDIR(os.fstat(descriptor).st_mode):
        raise OSError(errno.EBADF, "Bad file descriptor")
    os.write(descriptor, b"")  # which fails, as Windows' fsync does, if it was opened for reading
    _fsync(descriptor)


if __name__ == "__main__":
    for library in filter(None, os.getenv("IMPORT_FIRST", "").split(",")):
        importlib.import_module(library)
    sys.modules.update(dict.fromkeys(_MODULES))
    for module, names in ((signal, _OF_SIGNAL), (os, _OF_OS)):
        for name in names.split():
            if hasattr(module, name):
                delattr(module, name)
    os.open, os.fsync = open_files_only, sync_written_files_only

    from poresweep.jobs.cli import main

    # Each line is one command, so that the libraries are imported once for them all.
    for line in sys.stdin:
        sys.argv[1:] = line.split()
        try:
            main()
        except SystemExit as end:
            print(f"status {end.code or 0}", flush=True)
