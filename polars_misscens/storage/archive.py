"""A saved result on disk: a NumPy `.npz` archive, which is read without pickle."""

import contextlib
import json
import os
import stat
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DataError


def write(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves an earlier file whole.

    The file holds patients' rows, so a new one is its owner's alone. One that is replaced keeps its mode and its
    owner, and a link stays a link.
    """
    target = Path(os.path.realpath(path))
    manifest = json.dumps({name: value for name, value in state.items() if name != "arrays"})
    earlier = target.stat() if target.exists() else None
    if earlier is not None and not (stat.S_ISREG(earlier.st_mode) or stat.S_ISDIR(earlier.st_mode)):
        raise OSError(f"Cannot save to {os.fspath(path)!r}: it is a device or a pipe, and not a file.")
    if earlier is not None and not (earlier.st_mode & 0o222 and os.access(target, os.W_OK)):  # which root always has
        raise PermissionError(f"Cannot save to {os.fspath(path)!r}: it is read-only.")
    temporary = target.with_name(f".{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            np.savez(file, *state["arrays"], manifest=np.frombuffer(manifest.encode(), dtype=np.uint8))
            file.flush()
            os.fsync(file.fileno())
        if earlier is not None:
            for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
                with contextlib.suppress(OSError, AttributeError):  # not everyone may, and Windows cannot
                    os.chown(temporary, owner, group)
            temporary.chmod(stat.S_IMODE(earlier.st_mode))
        temporary.replace(target)
    except FileNotFoundError:
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)!r}: its folder does not exist.") from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    with Path(path).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                if archive.zip.testzip() is None:  # NumPy stops where a header says, and may never reach the checksum
                    arrays = [archive[f"arr_{index}"] for index in range(len(archive) - 1)]
                    return {**json.loads(archive["manifest"].tobytes()), "arrays": arrays}
        except MemoryError:
            raise
        except Exception:  # zipfile and NumPy raise a dozen kinds
            raise damaged(path) from None
    raise damaged(path)


def damaged(path: str | os.PathLike[str], detail: str = "") -> DataError:
    return DataError(f"{os.fspath(path)!r} was not written by a result's `save`, or is damaged{detail}.")
