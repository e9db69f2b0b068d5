"""The one place where a file is opened, decompressed and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import math
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from condgrad._support import checks, notices

Path: TypeAlias = str | os.PathLike[str]

MOST_BYTES = 8 << 30
# Real data shrinks by a factor of 10 to 50. Output past the allowance must not exceed the ratio.
_MOST_EXPANSION, _EXPANSION_ALLOWANCE = 200, 128 << 20

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# The first bytes of Parquet, xlsx, npy and xls.
BINARY_TABLES = b"PAR1", b"PK\x03\x04", b"\x93NUMPY", b"\xd0\xcf\x11\xe0"
_CLUTTER = re.compile(r"/$|^__MACOSX/|(^|/)(\.|read_?me)", re.IGNORECASE)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Dialect:
    """What the user settles when a file is ambiguous. None means that it is detected."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    date_order: str | None = None

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Dialect":
        """Return the dialect in the keywords that a function has no other use for."""
        if unknown := sorted(options.keys() - vars(cls()).keys()):
            raise TypeError(f"there is no option {listing(unknown)}")
        for name, allowed in ("decimal", [".", ","]), ("date_order", ["dmy", "mdy"]):
            checks.choice(name, options.get(name) or allowed[0], allowed)
        dialect = cls(**options)
        return replace(dialect, delimiter="\t") if dialect.delimiter == "tab" else dialect


def name_of(source: object) -> str:
    """Return what messages call a file, or data that is in memory."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the data"


@contextmanager
def about(path: Path | None) -> Iterator[None]:
    """Name the file, if there is one, in errors about the data that came from it."""
    try:
        yield
    except ValueError as error:
        raise (fault(path, str(error)) if path else error) from None


def fault(path: Path, cause: str, line: int | None = None) -> ValueError:
    """Return the error for a bad file, with its name and the place."""
    return ValueError(f"{os.fspath(path)}{'' if line is None else f', line {line}'}: {cause}")


def note(path: Path, text: str) -> None:
    """Warn of a guess about a file, or of something that was left out."""
    notices.warn(f"{os.fspath(path)}: {text}", stacklevel=2)


def remark(path: Path, text: str) -> None:
    """Tell the command line's user of a rule that the format or the manual prescribes."""
    notices.remark(f"{os.fspath(path)}: {text}")


def listing(names: Sequence[object]) -> str:
    """Return some names for a message."""
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return ", ".join(quoted(str(name)) for name in names[:8]) + more


def listed(names: Any) -> list[str]:
    """Return the names in an option, which may be a single one."""
    is_single = isinstance(names, str | int)
    return [] if names is None else list(map(str, [names] if is_single else names))


def quoted(text: str) -> str:
    """Return a piece of a file, short and safe to print."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def to_number(text: str) -> float | None:
    """Return the finite number that `text` spells, also with Fortran's D exponent, or None."""
    try:
        value = float(text.replace("\u2212", "-").replace("D", "e").replace("d", "e"))
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in text else None


def check_expansion(path: Path, packed: int, unpacked: int) -> None:
    """Refuse content that is too large, or absurdly larger than its file."""
    if unpacked > MOST_BYTES:
        raise fault(path, f"holds more than the limit of {MOST_BYTES >> 30} GB")
    if unpacked > max(_EXPANSION_ALLOWANCE, _MOST_EXPANSION * packed):
        raise fault(
            path, f"expands to over {_MOST_EXPANSION} times its size; if it should, unpack it first"
        )


def read_bytes(path: Path) -> bytes:
    """Return a file's content, decompressed if its first bytes say that it is compressed."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        check_expansion(path, size, size)
        head = file.peek(8)
        opener = next(
            (call for mark, call in _DECOMPRESSORS.items() if head.startswith(mark)), None
        )
        if opener is None:
            return _unzipped(path, file.read())
        pieces, unpacked = [], 0
        try:
            with opener(file) as stream:
                while piece := stream.read(1 << 24):
                    pieces.append(piece)
                    unpacked += len(piece)
                    check_expansion(path, size, unpacked)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise fault(path, f"the compressed data is damaged ({error})") from None
    return b"".join(pieces)


def _unzipped(path: Path, content: bytes) -> bytes:
    """Return the one file in a ZIP archive. A workbook, or anything else, stays as it is."""
    if not content.startswith(BINARY_TABLES[1]):
        return content
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = [name for name in archive.namelist() if not _CLUTTER.search(name)]
            if any(name.startswith("xl/") for name in names):
                return content
            if len(names) != 1:
                raise fault(path, f"is a ZIP archive of {listing(names)}; unpack the file to read")
            check_expansion(path, len(content), archive.getinfo(names[0]).file_size)
            return archive.read(names[0])
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise fault(path, f"is damaged, or not a table ({error})") from None


def decode(path: Path, content: bytes, encoding: str | None = None, *, strict: bool = True) -> str:
    """Return text with plain newlines.

    Without `encoding`, a byte-order mark or the zero bytes of UTF-16 decide. Failing those it is
    UTF-8 or, if that is impossible, Windows-1252, with a warning. Unless `strict`, bytes that are
    not UTF-8 are replaced.
    """
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:512]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    text: str | None
    try:
        text = content.decode(encoding or marked or "utf-8", "strict" if strict else "replace")
    except UnicodeError:
        text = None if encoding or marked else _as_windows(path, content)
    except LookupError:
        raise fault(path, f"--encoding names no encoding {quoted(str(encoding))}") from None
    if text is not None and "\0" not in text:
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    tried = encoding or marked or "UTF-8, UTF-16 or Windows-1252"
    hint = "; give its encoding with --encoding, such as cp1251 or shift_jis" if strict else ""
    raise fault(path, f"is not text in {tried}{hint}")


def _as_windows(path: Path, content: bytes) -> str | None:
    """Return text in Windows-1252, or None if it is not. Parts that are plainly UTF-8 stay so."""
    escaped = content.decode("utf-8", "surrogateescape")
    n_sound = len(escaped.encode("utf-8", "ignore").decode())
    is_mixed = n_sound - len(escaped.encode("ascii", "ignore")) > len(escaped) - n_sound
    try:
        if is_mixed:
            strays = "[\udc80-\udcff]"
            text = re.sub(
                strays, lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252"), escaped
            )
        else:
            text = content.decode("cp1252")
    except UnicodeError:
        return None
    if "\0" not in text:
        part = "what is not UTF-8" if is_mixed else "this is not UTF-8, so it"
        note(path, f"{part} is read as Windows-1252; --encoding names another")
    return text


def read_text(path: Path) -> str:
    """Return the text of a file of numbers, whose comments may be in any encoding."""
    return decode(path, read_bytes(path), strict=False)
