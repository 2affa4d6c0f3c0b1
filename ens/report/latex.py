"""Tables as LaTeX."""

import re
from collections.abc import Iterator, Sequence

from ens.report.tables import Table

_SYMBOLS = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    **{symbol: f"${symbol}$" for symbol in "<>|"},
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "†": r"$\dagger$",
    "×": r"$\times$",
}
_START = r"""% Compiles by itself. Or \input it, or paste a table, in a document that loads booktabs and graphicx.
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


def escape_latex(text: str) -> str:
    def escape(symbol: str) -> str:
        typeset = " " <= symbol <= "~" or symbol in "àáâäçèéêëìíîïñòóôöùúûüßÄÖÜÉ"
        return _SYMBOLS.get(symbol) or (symbol if typeset else f"(U+{ord(symbol):04X})")

    return "".join(map(escape, " ".join(text.split())))


def to_latex(tables: Sequence[Table]) -> str:
    bodies = ("\n".join(_environment(table.without_asides())) + "\n\n\\ensbreak\n" for table in tables)
    return "\n".join([_START, *bodies, "\\ensend\n"])


def _as_in_the_paper(method: str) -> str:
    greek = re.sub(r"\b(alpha|gamma|delta)(?==|-reweight)", r"$\\\1$", method)
    return re.sub(r"\b([lmn])=", r"$\1$=", greek).replace(",", ", ")


def _environment(table: Table) -> Iterator[str]:
    columns = ["l", *"r" * (len(table.header) - 1)]
    for number in table.prose_columns:
        columns[number] = r"p{0.6\linewidth}"
    yield r"\begin{table}[htbp]\centering"
    yield rf"\caption{{{escape_latex(table.title)}}}\smallskip"
    yield r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    yield rf"\begin{{tabular}}{{{''.join(columns)}}}"
    yield r"\toprule"
    yield from _header(table)
    yield from _body(table)
    yield r"\bottomrule"
    yield r"\end{tabular}}"
    yield rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escape_latex(' '.join(table.all_notes))}}}"
    yield r"\end{table}"


def _header(table: Table) -> Iterator[str]:
    for spans in table.spans:
        headings = (
            rf"\multicolumn{{{x.width}}}{{{'c' if x.width > 1 else 'r'}}}{{{escape_latex(x.text)}}}" for x in spans
        )
        rules = (rf"\cmidrule(lr){{{x.first + 1}-{x.first + x.width}}}" for x in spans if x.text and x.width > 1)
        yield " ".join([" & ".join(headings), r"\\", *rules])
    yield " & ".join(map(escape_latex, table.header)) + r" \\"


def _body(table: Table) -> Iterator[str]:
    yield r"\midrule"
    for number, row in enumerate(table.rows):
        cells = [escape_latex(cell) for cell in row]
        if table.signature:
            cells[0] = _as_in_the_paper(cells[0])
        if number in table.rules:
            yield r"\midrule"
        marked = (rf"\textbf{{{cell}}}" if (number, at) in table.bold else cell for at, cell in enumerate(cells))
        yield " & ".join(marked) + r" \\"
