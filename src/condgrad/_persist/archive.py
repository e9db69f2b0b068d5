"""Models and checkpoints on disk: a ZIP of one JSON header and plain arrays, with no pickle."""

import json
import os
import zipfile
from typing import Any

import numpy as np

from condgrad._support import files
from condgrad._support.types import Array

# The version that is written for each kind of file. Every earlier one must stay readable.
VERSIONS = {"model": 1, "checkpoint": 2}


def save(
    path: str | os.PathLike[str], kind: str, header: dict[str, Any], arrays: dict[str, Array]
) -> None:
    """Write a file atomically: a reader, or a crash, sees the old content or the new."""
    header = {"format": f"condgrad-{kind}", "version": VERSIONS[kind], **header}
    with files.writing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str], kind: str) -> tuple[dict[str, Any], dict[str, Array]]:
    """Return a file's header and arrays, or raise an error that names it."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (
                    sum(each.file_size for each in archive.infolist())
                    > 2 * os.fstat(file.fileno()).st_size
                ):
                    raise ValueError("its content is compressed")
                header = json.loads(archive.read("header.json"))
                if header["format"] != f"condgrad-{kind}":
                    raise ValueError(f"it is a {header['format']}")
                is_newer = header["version"] > VERSIONS[kind]
                names = (
                    []
                    if is_newer
                    else [name for name in archive.namelist() if name.endswith(".npy")]
                )
                arrays = {name[:-4]: _read_array(archive, name) for name in names}
        except Exception as error:  # damage can surface as almost any exception
            raise ValueError(
                f"{os.fspath(path)}: is damaged, or not a condgrad {kind} ({error})"
            ) from None
    if is_newer:
        raise ValueError(
            f"{os.fspath(path)}: was written by a newer condgrad (format {header['version']})"
        )
    return header, arrays


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read():  # reading to the end also verifies the checksum
            raise ValueError(f"{name} is too long")
    return array
