"""The MATLAB reader that networks and images share. Without its checks, SciPy crashes on these."""

import io
import struct
import zlib

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from poresweep.errors import InputError
from support.media import medium

# It is both a picture and the adjacency matrix of a ring.
RING = np.roll(np.eye(8), 1, axis=0) + np.roll(np.eye(8), -1, axis=0)
# Places in a file whose first variable is a matrix with a short name.
FIRST_VARIABLE, FLAGS, TYPE_OF_VALUES, VALUES = 128, 145, 176, 184


def saved(**variables):
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()


def changed(data, place, byte):
    return data[:place] + bytes([byte]) + data[place + 1 :]


def compressed(data):
    variable = zlib.compress(data[FIRST_VARIABLE:])
    return data[:FIRST_VARIABLE] + struct.pack("<II", 15, len(variable)) + variable


def read(folder, kind, data):
    (folder / "a.mat").write_bytes(data)
    return medium(kind, folder=folder, file="a.mat")


DAMAGED = {
    "type": changed(saved(A=RING), TYPE_OF_VALUES, 0x49),
    "type, compressed": compressed(changed(saved(A=RING), TYPE_OF_VALUES, 0x49)),
    "complex, with no second part": changed(saved(A=RING, n=8), FLAGS, 0x08),
    "sparse row": changed(saved(A=sparse.csc_array(RING)), VALUES + 3, 0x7F),
    "cut off": saved(A=RING)[:-9],
}


@pytest.mark.parametrize("kind", ["network", "voxels"])
@pytest.mark.parametrize("damage", DAMAGED)
def test_a_damaged_file_is_refused(tmp_path, kind, damage):
    with pytest.raises(InputError, match=r"a\.mat.* can't be read as .*MATLAB"):
        read(tmp_path, kind, DAMAGED[damage])


@pytest.mark.parametrize(("kind", "cells"), [("network", 8), ("voxels", 16)])
@pytest.mark.parametrize("matrix", [RING, sparse.csc_array(RING)], ids=["dense", "sparse"])
def test_a_whole_file_is_read(tmp_path, kind, cells, matrix):
    for data in (saved(A=matrix > 0), compressed(saved(A=matrix > 0))):
        assert len(read(tmp_path, kind, data).sample(1, 0).wmf) == cells


def test_an_image_is_read_beside_a_variable_that_is_cut_off(tmp_path):
    data = saved(A=RING > 0, sizes=np.arange(50.0))[:-100]
    assert len(read(tmp_path, "voxels", data).sample(1, 0).wmf) == 16
