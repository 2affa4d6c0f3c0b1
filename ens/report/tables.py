"""Tables of plain text, and their forms: terminal, Markdown, LaTeX and CSV. Each form escapes what it must."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

_LONGEST_LINE = 80
_LATEX = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    **{symbol: f"${symbol}$" for symbol in "<>|"},
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "†": r"$\dagger$",
    "×": r"$\times$",
}
_LATEX_START = r"""% Compiles by itself, or through \input in a document that loads booktabs and graphicx.
\expandafter\ifx\csname @nodocument\endcsname\relax
\def\ensbreak{}\def\ensend{}
\else
\documentclass{article}
\usepackage{booktabs,graphicx}
\usepackage[margin=2cm]{geometry}
\begin{document}
\def\ensbreak{\clearpage}\def\ensend{\end{document}}
\fi
"""


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    primary: bool = True  # Printed at the end of a run.

    @property
    def prose_columns(self) -> set[int]:
        """Columns too wide for one line."""
        return {number for row in self.rows for number, cell in enumerate(row) if len(cell) > _LONGEST_LINE}


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def to_terminal(table: Table) -> str:
    header, *rows = aligned([table.header, *table.rows])
    rule, notes = "-" * max(map(len, [header, *rows])), (textwrap.fill(note, 120) for note in table.notes)
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", "?", "\n".join([table.title, "", header, rule, *rows, "", *notes]))


def escape_markdown(text: str) -> str:
    one_line = " ".join(text.split())
    # An underscore inside a word is no emphasis, and a bracket is no link unless a parenthesis follows it.
    return re.sub(r"[\\`*|<>&~$#]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[:])", lambda found: f"\\{found[0]}", one_line)


def to_markdown(table: Table) -> str:
    cells = [[escape_markdown(cell) for cell in row] for row in [table.header, *table.rows]]
    lines = [f"| {' | '.join(row)} |" for row in [cells[0], ["---"] * len(table.header), *cells[1:]]]
    return "\n\n".join([f"## {escape_markdown(table.title)}", "\n".join(lines), *map(escape_markdown, table.notes)])


def escape_latex(text: str) -> str:
    def escape(symbol: str) -> str:
        typeset = " " <= symbol <= "~" or symbol in "àáâäçèéêëìíîïñòóôöùúûüßÄÖÜÉ"
        return _LATEX.get(symbol) or (symbol if typeset else f"(U+{ord(symbol):04X})")

    return "".join(map(escape, " ".join(text.split())))


def to_latex(tables: Sequence[Table]) -> str:
    parts = [_LATEX_START]
    for table in tables:
        header, *rows = [" & ".join(map(escape_latex, row)) + r" \\" for row in [table.header, *table.rows]]
        columns = ["l", *"r" * (len(table.header) - 1)]
        for number in table.prose_columns:
            columns[number] = r"p{0.6\linewidth}"
        lines = [
            r"\begin{table}[htbp]\centering",
            rf"\caption{{{escape_latex(table.title)}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{''.join(columns)}}}",
            *[r"\toprule", header, r"\midrule", *rows, r"\bottomrule"],
            r"\end{tabular}}",
            rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape_latex(' '.join(table.notes))}}}",
            r"\end{table}\ensbreak",
        ]
        parts.append("\n".join(lines) + "\n")
    return "\n".join([*parts, "\\ensend\n"])


def to_csv(frame: pd.DataFrame) -> str:
    def as_text(value: object) -> object:
        # A spreadsheet would run this as a formula.
        return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value

    safe = frame.apply(lambda column: column if pd.api.types.is_numeric_dtype(column) else column.map(as_text))
    return str(safe.to_csv(index=False, float_format="%.6g", lineterminator="\n"))
