"""Digests of source code, which tell when something stored was made by other code."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent
_PRESENTATION = ("_cli", "_studies")


@cache
def simulator_digest() -> str:
    """Changes with any edit that could change a score, which the version of a clone does not."""
    names = sorted(file.relative_to(PACKAGE).parts for file in PACKAGE.rglob("[!.]*.py"))
    return files_digest(PACKAGE.joinpath(*name) for name in names if name[0] not in _PRESENTATION)


def files_digest(files: Iterable[Path]) -> str:
    return digest(b"\0".join(file.read_bytes().replace(b"\r\n", b"\n") for file in files))


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
