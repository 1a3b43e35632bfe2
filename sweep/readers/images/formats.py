"""Which reader a file needs, judged by its first bytes."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from poresweep.errors import BadKey, InputError
from poresweep.sweep.readers.compression import compression_of
from poresweep.sweep.readers.images import arrays, pictures, raw, tiff
from poresweep.sweep.readers.images.stored import MOST_VALUES, ImageKeys, StoredImage

# Patterns for the first bytes of the formats that are read, and of those that are only recognised.
_SIGNATURES = {
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "NumPy": rb"\x93NUMPY",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "HDF5": rb"(.{512})?\x89HDF",
    "MATLAB": rb"MATLAB \d",
    "NRRD": rb"NRRD\d",
    "MetaImage": rb"(.*\n)?\W*(ObjectType|NDims|DimSize) *=",
    "a picture": rb"\x89PNG|BM.{4}\0{4}|GIF8|P[2356]\s|\xff\xd8\xff",
}
_NOT_READ = {
    "an Avizo or Amira file": rb"# (Avizo|AmiraMesh)",
    "a VTK file": rb"# vtk|.{,200}<VTKFile",
    "a DICOM file": rb".{128}DICM",
    "a NIfTI file": rb".{344}n[+i]1\0|.{4}n[+i]2\0",
    "an MRC file": rb".{208}MAP ",
    "a NetCDF-3 file": rb"CDF[\x01\x02\x05]",
    "a PBM file": rb"P[14]\s",
    "a tar archive": rb".{257}ustar",
    "compressed with Zstandard or 7-Zip": rb"\x28\xb5\x2f\xfd|7z\xbc\xaf",
    "a pointer of Git LFS, and not the image": rb"version https://git-lfs",
}
_RAW_NAMES = {".raw", ".bin", ".vol", ".dat", ".img", ".ubc"}
_READ_IN_ORDER = ("NumPy", "raw values", "MetaImage", "NRRD")  # the other readers jump about


@contextmanager
def images_in(path: Path, keys: ImageKeys, is_slice: bool = False) -> Iterator[list[StoredImage]]:
    """Describe the images in a file. Their values can be loaded until the context ends.

    Any failure inside the context becomes an `InputError` that names the file.
    """
    kind = "an image"
    try:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(path.open("rb"))
            if compression := compression_of(_start(stream)):
                stream = stack.enter_context(compression.open(stream))
            kind = _kind(_start(stream), path, keys)
            if compression and kind not in _READ_IN_ORDER:
                stream = _in_memory(stream, path.name)
            yield _read(kind, stream, path, keys, is_slice)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path.name} doesn't fit in this process's memory; crop it") from None
    except EOFError:
        raise InputError(f"{path.name} is cut off: it ends too early; copy it again") from None
    except Exception as error:  # each library and each codec has its own
        if isinstance(error, OSError) and error.filename:
            raise InputError(f"{error.filename} can't be read: {error.strerror}") from None
        cause = " ".join(str(error).split())[:200]
        raise InputError(
            f"{path.name} can't be read as {kind} ({cause}); copy it again, or save it as a "
            "plain TIFF stack or with numpy.save"
        ) from None


def _start(stream: IO[bytes]) -> bytes:
    """Return the first bytes of a stream, and rewind it."""
    start = stream.read(1024)
    stream.seek(0)
    return start


def _in_memory(stream: IO[bytes], file: str) -> IO[bytes]:
    """Unpack a whole stream, since each jump back in it would unpack the file again."""
    unpacked = io.BytesIO()
    while block := stream.read(2**24):
        unpacked.write(block)
        if unpacked.tell() > MOST_VALUES:
            raise InputError(f"{file} unpacks to more than {MOST_VALUES:,} bytes; crop the image")
    unpacked.seek(0)
    return unpacked


def _kind(start: bytes, path: Path, keys: ImageKeys) -> str:
    """Return the format of a file with these first bytes, or refuse it."""
    file, suffixes = path.name, {suffix.lower() for suffix in path.suffixes[-2:]}
    if not start:
        raise InputError(f"{file} is empty")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    for what, signature in _NOT_READ.items():
        if re.match(signature, start, re.DOTALL):
            raise InputError(f"{file} is {what}; save the image as a TIFF stack or with numpy.save")
    if re.fullmatch(rb"[ -~\s]+", start) and re.search(rb"\d[\s,;]", start):
        raise InputError(f"{file} is text; load it with numpy.loadtxt and save it with numpy.save")
    if not (suffixes & _RAW_NAMES or keys.shape):
        raise InputError(
            f"{file} is in no format that is known; save it as a TIFF stack or with numpy.save, "
            "or give its shape if it holds bare values"
        )
    for header in (path.with_suffix(".mhd"), path.with_suffix(".nhdr")):
        if not keys.shape and header != path and header.is_file():
            raise InputError(f"{file} has the header {header.name} beside it; name that file")
    return "raw values"


def _read(
    kind: str, stream: IO[bytes], path: Path, keys: ImageKeys, is_slice: bool
) -> list[StoredImage]:
    """Describe the images in a stream, with the reader of its format."""
    if kind == "raw values":
        return raw.raw_images(stream, path, keys)
    if keys.dtype:
        raise BadKey("dtype", f"is for raw files, and {path.name} says its own; remove it")
    if kind == "TIFF":
        return tiff.tiff_images(stream, path.name, is_slice)
    if kind == "MetaImage":
        return raw.meta_images(stream, path)
    if kind == "NRRD":
        return raw.nrrd_images(stream, path)
    readers = {
        "NumPy": arrays.npy_images,
        "zip": arrays.npz_images,
        "HDF5": arrays.hdf5_images,
        "MATLAB": arrays.matlab_images,
        "a picture": pictures.picture_images,
    }
    return readers[kind](stream, path.name)
