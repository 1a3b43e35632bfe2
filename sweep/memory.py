"""Upper bounds on the memory of a rank, in bytes."""

_IDLE_RANK = 180e6  # Python, NumPy, numba and MPI
_COMPILING = 300e6
_CHAIN = 100e6  # a Slurm job's own process and its launcher


def rank_bytes(of_slice: float) -> int:
    """All that a job of one rank takes while it computes a slice."""
    return int(_IDLE_RANK + _COMPILING + _CHAIN + of_slice)


def spoken_size(count: float) -> str:
    """Of a number of bytes."""
    for unit in ("kB", "MB", "GB"):
        count /= 1000
        if count < 999.5:
            return f"{count:.3g} {unit}"
    return f"{count / 1000:,.1f} TB"
