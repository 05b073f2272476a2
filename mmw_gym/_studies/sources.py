"""The source code of a user's policy, on which its results depend."""

import ast
import importlib.util
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from mmw_gym._source import PACKAGE, files_digest


def modules_digest(names: Iterable[str]) -> str:
    return files_digest(_file(name) for name in sorted(names))


def users_modules(*names: str) -> set[str]:
    """Those of the modules `names` that are a user's, and the neighbours that they import."""
    found: set[str] = set()
    waiting = [name for name in names if _root(name)]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            if not is_installed(name):
                waiting += [other for other in _imports(name) if _root(other) == _root(name)]
    return found


def is_installed(name: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(_file(name).parts)


def _file(name: str) -> Path:
    return Path(getattr(sys.modules.get(name), "__file__", None) or "")


def _root(name: str) -> Path | None:
    """The folder that a loaded module was imported from, unless it is ours or has no source."""
    file = _file(name)
    if file.suffix != ".py" or name.partition(".")[0] == PACKAGE.name:
        return None
    return file.absolute().parents[name.count(".") + (file.stem == "__init__")]


def _imports(name: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(_file(name).read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = sys.modules[name].__package__
            if package or not node.level:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
