"""What a network's file holds, once it is unpacked from gzip, bzip2, xz or zip."""

import io
import re
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from poresweep.sweep.readers.compression import SUFFIXES, compression_of
from poresweep.sweep.readers.input_file import InputFile
from poresweep.tabular import TableError, decode

_COMPRESSED_NAME = re.compile(rf"\.({SUFFIXES}|gzip)$", re.IGNORECASE)
# The members of a zip file that are not the network.
_BESIDE_THE_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$", re.IGNORECASE)
# Why a file with these first bytes is refused.
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "is packed with Zstandard; unpack it, or use gzip, bzip2, xz or zip",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "is an archive; unpack it, and name one file",
    rb"\xd0\xcf\x11\xe0": "is a workbook; save its sheet of bonds as CSV",
    rb"PAR1\x15|ARROW1\0": "is a Parquet or Arrow table; save it as CSV",
    rb"RD[XA][23]\n|X\n\0\0\0": "is in R's own format; save its bonds with write.csv",
}


@dataclass(frozen=True, eq=False)
class Content:
    """The unpacked bytes of a file."""

    name: str  # of the unpacked file
    data: bytes

    @classmethod
    def of(cls, file: InputFile) -> "Content":
        """Read a file and unpack it. Formats that are known, but not read, are refused."""
        data = file.content()
        with file.named_in_errors():
            name, inner = _unpacked(file.name, data)
            for start, problem in _NOT_READ.items():
                if re.match(start, inner):
                    raise TableError(problem)
        return cls(name, inner)

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix.lower()

    @cached_property
    def text(self) -> str:
        return decode(self.data)


def _unpacked(name: str, data: bytes) -> tuple[str, bytes]:
    """Return the name and the content that a file has once it is unpacked."""
    try:
        if compression := compression_of(data):
            with compression.open(io.BytesIO(data)) as stream:
                return _COMPRESSED_NAME.sub("", name), stream.read()
        if data.startswith(b"PK\x03\x04") and not name.lower().endswith(".npz"):
            return _only_member(name, data)
    except TableError:
        raise
    except MemoryError:
        raise TableError("doesn't fit in memory once it is unpacked") from None
    except (NotImplementedError, RuntimeError) as error:  # a password, or a rare method
        raise TableError(f"can't be unpacked here ({error}); unpack it first") from None
    except Exception as error:  # each library has its own
        raise TableError(f"is cut off or damaged, and can't be unpacked: {error}") from None
    return _COMPRESSED_NAME.sub("", name), data  # a browser may unpack a file and keep its name


def _only_member(name: str, data: bytes) -> tuple[str, bytes]:
    """Return the name and the content of the one file in a zip file. NumPy's stays whole."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.namelist() if not _BESIDE_THE_DATA.search(member)]
        if {"[Content_Types].xml", "mimetype"} & set(members):
            raise TableError("is a workbook; save its sheet of bonds as CSV")
        if members and all(member.endswith(".npy") for member in members):
            return f"{name}.npz", data
        if len(members) != 1:
            listed = ", ".join(members[:5])
            raise TableError(f"holds {len(members)} files ({listed}); unpack it, and name one")
        return PurePosixPath(members[0]).name, archive.read(members[0])
