"""The two forms of NIST Q-D output."""

import json
import math
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from mmw_gym._channel.axis import Pair, direction
from mmw_gym._io.messages import chosen_pair, quote
from mmw_gym._io.text import number, open_text, unpacked_size
from mmw_gym._io.traces.limits import MAX_GAIN_DB, MAX_ROWS, MAX_SLOTS

FIELDS = ("Delay", "Gain", "Phase", "AODEL", "AODAZ", "AOAEL", "AOAAZ")
_IDS = ("TX", "RX", "PAA_TX", "PAA_RX")
_RANGES = {
    # To a geostationary satellite and back. A diffuse ray's may come out a little below 0.
    "Delay": (-0.25, 0.25, "a delay in seconds"),
    "Gain": (-math.inf, MAX_GAIN_DB, f"a gain below {MAX_GAIN_DB:g} dB"),
    # Diffuse rays are spread round a specular one, which can take them a little past a pole.
    "AODEL": (-90, 270, "a zenith from 0 to 180"),
    "AOAEL": (-90, 270, "a zenith from 0 to 180"),
}
_PADDING = ",;| \t\n"
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")
_KEY = re.compile(r'[\s,]*(?:(\})|"([^"]*)"\s*:\s*)')
_NO_PATH = re.compile(r"\[\s*\]")
_DECODER = json.JSONDecoder(parse_int=float)


class Blocks(NamedTuple):
    """The paths of successive blocks: a block is one step of one pair of arrays.

    Attributes:
        sizes: How many paths each block lists, `[blocks]`.
        values: `[field, path]`, in the order of FIELDS. Padding is NaN in every field.
    """

    sizes: np.ndarray
    values: np.ndarray

    def paths(self) -> tuple[np.ndarray, np.ndarray]:
        """The block and the values of each path that is not padding."""
        is_path = ~np.isnan(self.values[0])
        return np.repeat(np.arange(len(self.sizes)), self.sizes)[is_path], self.values[:, is_path]

    def strongest(self) -> np.ndarray:
        """The values of the strongest path of each block that has one."""
        block, values = self.paths()
        order = np.lexsort((-values[FIELDS.index("Gain")], block))
        return values[:, order[np.unique(block[order], return_index=True)[1]]]

    def select(self, chosen: np.ndarray) -> "Blocks":
        """The blocks with these rising numbers."""
        mask = np.zeros(len(self.sizes), bool)
        mask[chosen] = True
        return Blocks(self.sizes[mask], self.values[:, np.repeat(mask, self.sizes)])


def directions(angles_deg: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Departure and arrival, from the last four of FIELDS."""
    aod_zen, aod_az, aoa_zen, aoa_az = np.radians(angles_deg)
    return direction(aod_az, aod_zen), direction(aoa_az, aoa_zen)


def _check(blocks: Blocks, where: Callable[[int, int], str]) -> Blocks:
    """Refuse values that no path has. `where` names the place of a block's field."""
    padding = np.isnan(blocks.values).all(axis=0)
    for field, (name, values) in enumerate(zip(FIELDS, blocks.values, strict=True)):
        low, high, wanted = _RANGES.get(name, (-math.inf, math.inf, ""))
        if (bad := ~padding & ~(np.isfinite(values) & (low <= values) & (values < high))).any():
            value = values[bad.argmax()]
            block = int(np.searchsorted(blocks.sizes.cumsum(), bad.argmax(), side="right"))
            raise ValueError(
                f"{where(block, field)}: {name} holds {value:g}: "
                f"give {wanted if np.isfinite(value) else 'a finite number'}"
            )
    return blocks


def _too_many(where: object, what: str, limit: int) -> ValueError:
    return ValueError(f"{where} has over {limit:,} {what}, the limit: split it into shorter parts")


def read_blocks(path: Path) -> tuple[Blocks, int]:
    """The blocks of a text file, and the number of its last line."""
    _count_blocks(path)
    sizes, lines, fields = array("q"), array("q"), [array("d") for _ in FIELDS]
    with open_text(path) as file:
        rows = _rows(file)
        for line, cells in rows:
            count, start = number(cells[0]), line
            if len(cells) > 1 or not count >= 0 or count % 1 != 0:
                raise ValueError(
                    f"{path}, line {line}: {quote(','.join(cells))} is not a path count: "
                    "start each block with its number of paths, and give it seven more lines"
                )
            for name, values in zip(FIELDS, fields, strict=True):
                if count:
                    line, cells = next(rows, (line, []))
                    if len(cells) != count:
                        raise ValueError(
                            f"{path}, line {line}: the block from line {start} has {count:.0f} "
                            f"path(s) but {len(cells)} value(s) of {name}: "
                            "it is truncated or damaged, so restore the file"
                        )
                    try:
                        values.extend([float(cell) for cell in cells])
                    except ValueError:
                        values.extend(_respelled_numbers(f"{path}, line {line}: {name}", cells))
                lines.append(line)
            sizes.append(int(count))
    if not sizes:
        raise ValueError(f"{path}, line 1: the file is empty: give a block for each step")
    blocks = Blocks(np.array(sizes), np.array(fields))
    return _check(blocks, lambda k, field: f"{path}, line {lines[k * len(FIELDS) + field]}"), line


def _respelled_numbers(where: str, cells: list[str]) -> list[float]:
    """Numbers that a spreadsheet or a person has written again."""
    for cell in cells:
        if math.isnan(number(cell)) and cell.strip().lower() != "nan":
            raise ValueError(f"{where} holds {quote(cell)}: give a finite number")
    return [number(cell) for cell in cells]


def _count_blocks(path: Path) -> None:
    """Refuse too many paths or blocks, from the first line of each block alone."""
    n_bytes, n_lines = unpacked_size(path)
    if n_bytes <= 2 * len(FIELDS) * MAX_ROWS and n_lines <= MAX_SLOTS:
        return
    n_paths = 0.0
    with open_text(path) as file:
        lines = filter(str.strip, file)
        for n_blocks, text in enumerate(lines, 1):
            count = number(text.strip(_PADDING + '"'))
            if (n_paths := n_paths + (count if count > 0 else 0)) > MAX_ROWS:
                raise _too_many(path, "paths", MAX_ROWS)
            if n_blocks > MAX_SLOTS:
                raise _too_many(path, "blocks", MAX_SLOTS)
            if count > 0:
                next(islice(lines, len(FIELDS) - 1, None), None)


def _rows(file: TextIO) -> Iterator[tuple[int, list[str]]]:
    """The lines that have values. Spreadsheets pad short lines, and may use ; or tabs."""
    head = file.read(100_000)
    delimiter = next((d for d in ";\t|" if re.search(rf'\d[ "]*[{d}][ "]*[-+\dN]', head)), ",")
    file.seek(0)
    for line, text in enumerate(file, 1):
        if text := text.replace('"', "").rstrip(_PADDING):
            yield line, text.split(delimiter)


class _Object(NamedTuple):
    """One link and pair of arrays in a JSON file, with where its fields lie in the text."""

    line: int
    link: Pair
    arrays: Pair
    spans: list[tuple[int, int]]


def read_json(
    path: Path, link: Pair | None, arrays: Pair | None
) -> tuple[Pair, Pair, Blocks, set[Pair]]:
    """The link and the arrays chosen, their steps, and all the links of the file."""
    with open_text(path) as file:
        text = file.read()
    objects: dict[tuple[Pair, Pair], _Object] = {}
    for entry in _objects(path, text):
        if (first := objects.setdefault((entry.link, entry.arrays), entry)) is not entry:
            raise ValueError(
                f"{path}, line {entry.line}: link {entry.link} with arrays {entry.arrays} is "
                f"already on line {first.line}: keep one of them"
            )
    links = {key[0] for key in objects}
    if not links:
        raise ValueError(f"{path}, line 1: the file is empty: give an object for each link")
    link = chosen_pair(path, "link", link, links)
    known = [key[1] for key in objects if key[0] == link]
    arrays = chosen_pair(f"{path}, on link {link},", "arrays", arrays, known)
    return link, arrays, _steps(path, text, objects[link, arrays]), links


def array_counts(path: Path, link: Pair) -> Pair | None:
    """How many arrays a JSON file has at each end of `link`, if it can say."""
    try:
        with open_text(path) as file:
            pairs = [entry.arrays for entry in _objects(path, file.read()) if entry.link == link]
    except ValueError:
        return None
    return (len({tx for tx, _ in pairs}), len({rx for _, rx in pairs})) if pairs else None


def _broken(path: Path, text: str, position: int, reason: str) -> ValueError:
    error = json.JSONDecodeError(reason, text, position)
    return ValueError(
        f"{path}, line {error.lineno}: broken JSON at column {error.colno} ({reason}): "
        "it is truncated or damaged, so restore the file"
    )


def _decode(path: Path, text: str, start: int) -> tuple[Any, int]:
    try:
        return _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        raise _broken(path, text, error.pos, error.msg) from None
    except RecursionError:
        raise _broken(path, text, start, "Nested too deeply") from None


def _objects(path: Path, text: str) -> Iterator[_Object]:
    """The objects, which may be indented or in a list. No list of paths is parsed."""
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        spans: dict[str, tuple[int, int]] = {}
        if text[start] == "{":
            spans, end = _members(path, text, start)
        if missing := [name for name in (*_IDS, *FIELDS) if _normalised_key(name) not in spans]:
            raise ValueError(
                f"{path}, line {line}: no {', '.join(missing)}: give NIST Q-D's qdOutput.json"
            )
        ids = [_decode(path, text, spans[_normalised_key(name)][0])[0] for name in _IDS]
        for name, value in zip(_IDS, ids, strict=True):
            if not isinstance(value, float) or not value.is_integer():
                raise ValueError(
                    f"{path}, line {line}: {name} is {quote(value)}: give a whole number"
                )
        tx, rx, tx_array, rx_array = map(int, ids)
        yield _Object(
            line, (tx, rx), (tx_array, rx_array), [spans[_normalised_key(n)] for n in FIELDS]
        )


def _members(path: Path, text: str, start: int) -> tuple[dict[str, tuple[int, int]], int]:
    """Where each value of the object at `start` lies, and where the object ends."""
    spans: dict[str, tuple[int, int]] = {}
    end = start + 1
    while key := _KEY.match(text, end):
        if key[1]:
            return spans, key.end()
        name, start = _normalised_key(key[2]), key.end()
        # Lists of numbers run to the next key or brace.
        if name in map(_normalised_key, FIELDS):
            end = found if (found := text.find('"', start)) >= 0 else len(text)
            end = found if (found := text.find("}", start, end)) >= 0 else end
        else:
            end = _decode(path, text, start)[1]
        spans[name] = start, end
    raise _broken(path, text, end, "Expecting a key or }")


def _normalised_key(key: str) -> str:
    """The two spellings of the keys differ only in case and underscores."""
    return key.strip().lower().replace("_", "")


def _steps(path: Path, text: str, entry: _Object) -> Blocks:
    where = f"{path}, line {entry.line}"
    for start, end in entry.spans:
        if text.count("[", start, end) - 1 > MAX_SLOTS:
            raise _too_many(where, "steps", MAX_SLOTS)
        n_values = text.count(",", start, max(text.rfind("]", start, end), start)) + 1
        if n_values > MAX_ROWS and n_values - len(_NO_PATH.findall(text, start, end)) > MAX_ROWS:
            raise _too_many(where, "paths", MAX_ROWS)

    # One field at a time, as Python's floats take four times the memory of an array.
    fields = [
        _field(path, text, span, where, name)
        for name, span in zip(FIELDS, entry.spans, strict=True)
    ]
    sizes = fields[0][0]
    if not 0 < len(sizes) <= MAX_SLOTS:
        raise ValueError(f"{where}: Delay has {len(sizes):,} steps: give 1 to {MAX_SLOTS:,}")
    remedy = "give every field the same number"
    for name, (own, _) in zip(FIELDS, fields, strict=True):
        if len(own) != len(sizes):
            raise ValueError(
                f"{where}: {name} has {len(own)} steps but Delay has {len(sizes)}: {remedy}"
            )
        for step in np.flatnonzero(own != sizes)[:1]:
            raise ValueError(
                f"{where}, step {step}: {name} has {own[step]} paths but Delay has "
                f"{sizes[step]}: {remedy}"
            )
    blocks = Blocks(sizes, np.array([values for _, values in fields]))
    return _check(blocks, lambda step, _: f"{where}, step {step}")


def _field(
    path: Path, text: str, span: tuple[int, int], where: str, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """How many values each step has, and all the values. MATLAB writes NaN as null."""
    value, end = _decode(path, text, span[0])
    if text[end : span[1]].strip(", \t\n"):
        raise _broken(path, text, end, "Extra data")
    steps = [_listed(step) for step in _listed(value)]
    for step, values in enumerate(steps):
        if not set(map(type, values)) <= {float, type(None)}:
            bad = next(value for value in values if not isinstance(value, float | None))
            raise ValueError(f"{where}, step {step}: {name} holds {quote(bad)}: give a number")
    return np.array(list(map(len, steps)), int), np.array(list(chain.from_iterable(steps)), float)


def _listed(value: Any) -> list[Any]:
    """MATLAB writes a list of one number as the bare number."""
    return value if isinstance(value, list) else [value]
