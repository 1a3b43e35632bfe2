"""What a network's file holds, once it is out of its gzip, bzip2, xz or zip wrapping."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath

from poresweep.sweep.readers.input_file import InputFile
from poresweep.tabular import TableError, decode

_WRAPPINGS = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9]1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\0": lzma.decompress,
}
_WRAPPED_NAME = re.compile(r"\.(gz|gzip|bz2|xz)$", re.IGNORECASE)
_BESIDE_THE_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e)|/$", re.IGNORECASE)
_NOT_READ = {
    rb"\x28\xb5\x2f\xfd": "is packed with Zstandard; unpack it, or use gzip, bzip2, xz or zip",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "is an archive; unpack it, and name one file",
    rb"\xd0\xcf\x11\xe0": "is a workbook; save its sheet of bonds as CSV",
    rb"PAR1\x15|ARROW1\0": "is a Parquet or Arrow table; save it as CSV",
    rb"RD[XA][23]\n|X\n\0\0\0": "is in R's own format; save its bonds with write.csv",
}


@dataclass(frozen=True, eq=False)
class Content:
    name: str  # of the file inside the wrapping
    data: bytes

    @classmethod
    def of(cls, file: InputFile) -> "Content":
        data = file.content()
        with file.named_in_errors():
            name, inner = _unwrapped(file.name, data)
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


def _unwrapped(name: str, data: bytes) -> tuple[str, bytes]:
    try:
        for start, unwrap in _WRAPPINGS.items():
            if re.match(start, data):
                return _WRAPPED_NAME.sub("", name), unwrap(data)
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
    return _WRAPPED_NAME.sub("", name), data  # a browser may unpack a file and keep its name


def _only_member(name: str, data: bytes) -> tuple[str, bytes]:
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
