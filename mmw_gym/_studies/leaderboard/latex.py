"""A leaderboard's leading tables as LaTeX, which needs no package."""

import re
import unicodedata

from mmw_gym._studies.leaderboard.board import Leaderboard
from mmw_gym._studies.leaderboard.summary import Table, leading_tables

_CHARACTERS_IN_HALF_A_PAGE, _CHARACTERS_BETWEEN_COLUMNS = 52, 3
"""At \\footnotesize, in an article of two columns."""
_SYMBOLS = {
    **{symbol: f"\\{symbol}" for symbol in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\texttt{\char34}"},
    **{"`": r"\textasciigrave{}", "[": "{[}", "]": "{]}", "*": "{*}"},  # \\ would take [ and *
    **{"−": "$-$", "–": "--", "±": r"$\pm$", "×": r"$\times$", "…": r"\ldots{}"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "≠": r"$\ne$", "≈": r"$\approx$", "∞": r"$\infty$"},
}
_GREEK = re.compile("[α-ξπρσ-ωΓΔΘΛΞΠΣΦΨΩ]")


def to_latex(board: Leaderboard) -> str:
    return "\n".join(_table(board, table) for table in leading_tables(board))


def escape(text: str) -> str:
    """`text` as one line that has no command, comment or ligature of its own."""
    text = re.sub(r"(?<=-)(?=-)|(?<=')(?=')|(?<=,)(?=,)", "\0", _printable(text))
    return "".join("{}" if symbol == "\0" else _symbol(symbol) for symbol in text)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, " ".join(text.split())))


def _symbol(symbol: str) -> str:
    if not _GREEK.match(symbol):
        return _SYMBOLS.get(symbol, symbol)
    name = unicodedata.name(symbol).split()[-1].lower().replace("lamda", "lambda")
    return f"$\\{name.title() if symbol.isupper() else name}$"


def _heading(name: str) -> str:
    """With a line for each part of a name such as "Linear, phase"."""
    text = escape(name)
    stacked = text.replace(", ", r",\\")
    return text if stacked == text else r"\begin{tabular}[b]{@{}r@{}}" + stacked + r"\end{tabular}"


def _width(board: Leaderboard, table: Table) -> int:
    columns = [[*name.split(", "), *(x.text for x in xs)] for name, xs in table.columns.items()]
    columns.append(list(board.labels.values()))
    return sum(max(map(len, texts)) + _CHARACTERS_BETWEEN_COLUMNS for texts in columns)


def _table(board: Leaderboard, table: Table) -> str:
    kind = "table" if _width(board, table) <= _CHARACTERS_IN_HALF_A_PAGE else "table*"
    rows = [["Policy", *map(_heading, table.columns)]]
    for label, *cells in zip(board.labels.values(), *table.columns.values(), strict=True):
        texts = (rf"\textbf{{{escape(x.text)}}}" if x.best else escape(x.text) for x in cells)
        rows.append([escape(label), *texts])
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    lines = [
        rf"\begin{{{kind}}}",
        rf"\caption{{{escape(table.caption)}}}",
        r"\smallskip\centering\footnotesize",
        rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}",
        *(r"\hline", header, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
        r"\par\smallskip",
        rf"\parbox{{\linewidth}}{{{escape(' '.join(board.notes(table.scenarios)))}}}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"
