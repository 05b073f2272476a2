"""The two forms of NIST Q-D output. Both give a step as `[field, path]`, in the order of FIELDS."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mmw_gym._traces.limits import MAX_GAIN_DB, MAX_SLOTS
from mmw_gym._traces.text import number, open_text, quote

Pair = tuple[int, int]

FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_IDS = ("TX", "RX", "PAA_TX", "PAA_RX")
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


def listing(pairs: Iterable[Pair]) -> str:
    ordered = sorted(set(pairs))
    return ", ".join(map(str, ordered[:12])) + (", ..." if len(ordered) > 12 else "")


def read_blocks(path: Path) -> tuple[list[np.ndarray], int]:
    """The blocks of a text file, and the number of its last line."""
    blocks: list[np.ndarray] = []
    with open_text(path) as file:
        rows = _rows(file)
        for line, cells in rows:
            count = number(cells[0])
            if len(cells) > 1 or not count >= 0 or count % 1 != 0:
                raise ValueError(
                    f"{path}, line {line}: {quote(','.join(cells))} is not a path count: "
                    "start each block with its number of paths, and give it seven more lines"
                )
            if len(blocks) == MAX_SLOTS:
                raise ValueError(
                    f"{path}, line {line}: more than {MAX_SLOTS:,} blocks: run a shorter scenario"
                )
            start, block = line, []
            for name in FIELDS if count else ():
                line, cells = next(rows, (line, []))
                if len(cells) != count:
                    raise ValueError(
                        f"{path}, line {line}: the block from line {start} has {count:.0f} "
                        f"path(s) but {len(cells)} value(s) of {name}: "
                        "it is truncated or damaged, so restore the file"
                    )
                block.append([number(cell) for cell in cells])
                _check(f"{path}, line {line}", name, block[-1], cells)
            blocks.append(np.array(block).reshape(len(FIELDS), int(count)))
    if not blocks:
        raise ValueError(f"{path}, line 1: the file is empty: give a block for each step")
    return blocks, line


def _rows(file: TextIO) -> Iterator[tuple[int, list[str]]]:
    """The lines that have values. Spreadsheets pad short lines, and may use ; or tabs."""
    head = file.read(100_000)
    delimiter = next((d for d in ";\t|" if re.search(rf'\d[ "]*[{d}][ "]*[-+\d]', head)), ",")
    file.seek(0)
    for line, text in enumerate(file, 1):
        if text := text.replace('"', "").rstrip(",;| \t\n"):
            yield line, text.split(delimiter)


def _check(where: str, name: str, values: list[float], written: list[Any]) -> None:
    for value, text in zip(values, written, strict=True):
        if not math.isfinite(value) or (name == "Gain" and value >= MAX_GAIN_DB):
            limit = f" below {MAX_GAIN_DB:g} dB" if name == "Gain" else ""
            raise ValueError(f"{where}: {name} holds {quote(text)}: give a finite number{limit}")


def read_json(
    path: Path, link: Pair | None, arrays: Pair | None
) -> tuple[Pair, Pair, list[np.ndarray], set[Pair]]:
    """The link and the arrays chosen, their steps, and all the links of the file."""
    lines: dict[tuple[Pair, Pair], int] = {}
    chosen, fields = None, {}
    for line, key, entry in _objects(path):
        if key in lines:
            raise ValueError(
                f"{path}, line {line}: link {key[0]} with arrays {key[1]} is already on "
                f"line {lines[key]}: keep one of them"
            )
        lines[key] = line
        if link in (None, key[0]) and arrays in (None, key[1]) and (not chosen or key < chosen):
            chosen, fields = key, entry
    links = {key[0] for key in lines}
    if not links:
        raise ValueError(f"{path}, line 1: the file is empty: give an object for each link")
    if link is not None and link not in links:
        raise ValueError(f"{path} has no link {link}: choose from {listing(links)}")
    if chosen is None or (link is None and chosen[0] != min(links)):
        link = link or min(links)
        known = listing(key[1] for key in lines if key[0] == link)
        raise ValueError(f"{path} has no arrays {arrays} on link {link}: choose from {known}")
    return *chosen, _steps(f"{path}, line {lines[chosen]}", fields), links


def array_counts(path: Path, link: Pair) -> Pair | None:
    """How many arrays a JSON file has at each end of `link`, if it can say."""
    try:
        pairs = [key[1] for _, key, _ in _objects(path) if key[0] == link]
    except ValueError:
        return None
    return (len({tx for tx, _ in pairs}), len({rx for _, rx in pairs})) if pairs else None


def _objects(path: Path) -> Iterator[tuple[int, tuple[Pair, Pair], dict[str, Any]]]:
    """Each object's line, its link and arrays, and its fields. It may be indented or in a list."""
    with open_text(path) as file:
        text = file.read()
    decoder = json.JSONDecoder(parse_int=float)
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            entry, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"{path}, line {error.lineno}: broken JSON at column {error.colno} "
                f"({error.msg}): it is truncated or damaged, so restore the file"
            ) from None
        except RecursionError:
            entry = None
        # The two spellings of the keys differ only in case and underscores.
        items = entry.items() if isinstance(entry, dict) else ()
        entry = {_plain(key): value for key, value in items}
        if missing := [name for name in (*_IDS, *FIELDS) if _plain(name) not in entry]:
            raise ValueError(
                f"{path}, line {line}: no {', '.join(missing)}: give NIST Q-D's qdOutput.json"
            )
        ids = [entry[_plain(name)] for name in _IDS]
        for name, value in zip(_IDS, ids, strict=True):
            if not isinstance(value, float) or not value.is_integer():
                raise ValueError(
                    f"{path}, line {line}: {name} is {quote(value)}: give a whole number"
                )
        tx, rx, tx_array, rx_array = map(int, ids)
        yield line, ((tx, rx), (tx_array, rx_array)), entry


def _plain(key: str) -> str:
    return key.strip().lower().replace("_", "")


def _steps(where: str, entry: dict[str, Any]) -> list[np.ndarray]:
    fields = [_listed(entry[_plain(name)]) for name in FIELDS]
    if not 0 < len(fields[0]) <= MAX_SLOTS:
        raise ValueError(f"{where}: Delay has {len(fields[0]):,} steps: give 1 to {MAX_SLOTS:,}")
    _same_length(where, "steps", fields)
    steps = []
    for step, values in enumerate(zip(*fields, strict=True)):
        block = [_listed(value) for value in values]
        _same_length(f"{where}, step {step}", "paths", block)
        for name, row in zip(FIELDS, block, strict=True):
            numbers = [value if isinstance(value, float) else math.nan for value in row]
            _check(f"{where}, step {step}", name, numbers, row)
        steps.append(np.array(block))
    return steps


def _listed(value: Any) -> list[Any]:
    """MATLAB writes a list of one number as the bare number."""
    return value if isinstance(value, list) else [value]


def _same_length(where: str, what: str, fields: list[list[Any]]) -> None:
    for name, values in zip(FIELDS, fields, strict=True):
        if len(values) != len(fields[0]):
            raise ValueError(
                f"{where}: {name} has {len(values)} {what} but Delay has {len(fields[0])}: "
                "give every field the same number"
            )
