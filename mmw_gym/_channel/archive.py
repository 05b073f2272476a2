"""A trace as a versioned `.npz` file, which holds arrays and JSON text but never a pickle."""

import json
import math
import os
import tokenize
import zipfile
import zlib
from pathlib import Path

import numpy as np

from mmw_gym import _files
from mmw_gym._channel.trace import MAX_CELLS, Trace

VERSION = 1
_MAX_NOTES_BYTES = 1_000_000
# What zipfile and NumPy raise on a damaged, encrypted or foreign archive.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    ValueError,
)


def write(trace: Trace, path: str | os.PathLike[str]) -> None:
    target = Path(path).expanduser()
    if target.suffix.lower() != ".npz":
        raise ValueError(f"{target}: give a name that ends in .npz")
    notes = json.dumps(list(trace.notes)).encode()
    if trace.gain.size > MAX_CELLS or len(notes) > _MAX_NOTES_BYTES:
        raise ValueError(
            f"{trace!r} could not be read back: keep to {MAX_CELLS:,} slots × paths "
            f"and {_MAX_NOTES_BYTES:,} bytes of notes"
        )
    with _files.atomic(target) as scratch, scratch.open("wb") as file:
        np.savez_compressed(
            file,
            mmw_gym_trace=np.int64(VERSION),
            gain=trace.gain,
            aod=trace.aod,
            aoa=trace.aoa,
            event_power=trace.event_power,
            calibrated=np.bool_(trace.calibrated),
            notes=np.frombuffer(notes, np.uint8),
        )


def read(path: Path) -> Trace:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                version = _array(archive, "mmw_gym_trace", "iu", 1).item()
                if version == VERSION:
                    return _trace(archive)
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is not a readable trace ({error}): write it again with Trace.save"
            ) from None
    raise ValueError(
        f"{path} has format version {version} and this release reads version {VERSION}: "
        "upgrade mmw-gym"
    )


def _trace(archive: zipfile.ZipFile) -> Trace:
    notes = json.loads(_array(archive, "notes", "u", _MAX_NOTES_BYTES).tobytes())
    if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
        raise ValueError("notes is not a list of strings")
    return Trace(
        _array(archive, "gain", "cf", MAX_CELLS),
        _array(archive, "aod", "f", MAX_CELLS),
        _array(archive, "aoa", "f", MAX_CELLS),
        _array(archive, "event_power", "f", MAX_CELLS),
        calibrated=_array(archive, "calibrated", "b", 1).item(),
        notes=tuple(notes),
    )


def _array(archive: zipfile.ZipFile, name: str, kinds: str, limit: int) -> np.ndarray:
    """One array, whose header is checked before any memory is set aside for it."""
    if f"{name}.npy" not in archive.namelist():
        raise ValueError(f"it has no {name}")
    with archive.open(f"{name}.npy") as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"{name} has an unknown header")
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if dtype.kind not in kinds:
            raise ValueError(f"{name} has the type {dtype}")
        if not 0 < math.prod(shape) <= limit:
            raise ValueError(f"{name} has the shape {shape}, and the limit is {limit:,} values")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
