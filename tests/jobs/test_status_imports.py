import subprocess
import sys


def test_status_starts_without_the_slow_libraries():
    """People and scripts call it often, and these would take most of its time."""
    modules = "poresweep.jobs.commands.status, poresweep.sweep.store.status"
    code = f"import sys, {modules}; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"numba", "scipy", "xarray", "zarr"}.intersection(imported) == set()
