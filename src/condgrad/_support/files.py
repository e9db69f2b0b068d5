"""The one way in which a file is written."""

import errno
import io
import os
import re
import secrets
import shutil
import stat
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import BinaryIO

if sys.platform != "win32":
    import fcntl


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file whose content reaches `path` whole, or not at all.

    A symbolic link is followed. A file that exists keeps its permissions, and a new one gets those
    of the umask. A pipe or a device is written to, and stays what it is. Errors name `path`.
    """
    try:
        check_writable(path)
        with _sending(path) if _is_stream(path) else _replacing(os.path.realpath(path)) as file:
            yield file
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the error that `writing` would, as far as it can be foreseen."""
    folder = os.path.dirname(os.path.realpath(path))
    with suppress(FileNotFoundError):
        os.stat(path)  # finds a loop of links, or a name that is too long
    if os.path.isdir(path) or os.fspath(path).endswith(os.sep):
        cause = errno.EISDIR
    elif _is_stream(path):
        return
    elif not os.path.isdir(folder):
        cause = errno.ENOENT
    elif not all(os.access(each, os.W_OK) for each in (folder, path) if os.path.exists(each)):
        cause = errno.EACCES
    else:
        return
    raise OSError(cause, os.strerror(cause), os.fspath(path))


def _is_stream(path: str | os.PathLike[str]) -> bool:
    return _descriptor(path) is not None or (os.path.exists(path) and not os.path.isfile(path))


def _descriptor(path: str | os.PathLike[str]) -> int | None:
    """Return the open descriptor that a path such as /dev/stdout stands for."""
    name = os.path.abspath(path)
    if numbered := re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]+)", name):
        return int(numbered[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(name)


@contextmanager
def _sending(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    content = io.BytesIO()  # a stream can neither seek nor take back half a file
    yield content
    descriptor = _descriptor(path)  # opened anew, a redirected one would be truncated
    with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        stream.write(content.getvalue())


@contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    folder, name = os.path.split(target)
    # The checksum tells this target's drafts from all other files.
    stem = f".{name[:40]}.{zlib.crc32(os.fsencode(name)):08x}"
    _remove_abandoned(folder, stem)
    with ExitStack() as held:
        while True:
            draft = os.path.join(folder, f"{stem}{secrets.token_hex(6)}.tmp")
            held.callback(_remove, draft)
            file = held.enter_context(open(draft, "xb"))
            if sys.platform != "win32":
                with suppress(OSError):  # where there are no locks, no draft counts as abandoned
                    fcntl.flock(file, fcntl.LOCK_EX)
                    held.callback(os.close, os.dup(file.fileno()))  # the lock outlasts `file`
            if os.path.exists(draft):  # or else another writer came upon it before the lock
                break
        with file:
            _inherit(draft, target)
            yield file
            file.flush()
            os.fsync(file.fileno())
        try:
            os.replace(draft, target)
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            shutil.copyfile(draft, target)  # a file that is mounted by itself cannot be replaced


def _remove_abandoned(folder: str, stem: str) -> None:
    """Remove the drafts that nobody has locked. The system frees the lock of a killed writer."""
    if sys.platform == "win32":
        return
    is_draft = re.compile(re.escape(stem) + r"[0-9a-f]{12}\.tmp").fullmatch
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if is_draft(entry.name) and entry.is_file(follow_symlinks=False):
                with suppress(OSError), open(entry, "rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    os.unlink(entry)


def _remove(path: str) -> None:
    with suppress(OSError):
        os.unlink(path)


def _inherit(draft: str, target: str) -> None:
    """Give the draft the owners and the permissions of the file it replaces, where allowed."""
    with suppress(OSError):
        earlier = os.stat(target)
        os.chmod(draft, stat.S_IMODE(earlier.st_mode))
        if hasattr(os, "chown"):
            os.chown(draft, -1, earlier.st_gid)
            os.chown(draft, earlier.st_uid, -1)
