"""Table 1: each method's detectability, for each test and length."""

from ens.report import formatting
from ens.report.document import Document, subject
from ens.report.paper import with_published
from ens.report.renderers.robustness import attack_notes
from ens.report.results import Results
from ens.report.tables import Table

_PUBLISHED = "Published values are the paper's, for its own model and data, at the same three FPRs."
_UNMARKED = (
    "No Watermark is tested with the key of ENS-MCMark(l=20,n=3), so its rates are false positives. The paper test "
    "counts repeated phrases again, so it can flag a text that loops."
)


def render(results: Results) -> Document:
    tables = []
    for group in results.groups():
        frame = with_published(results.detection_frame(group))
        for (attack, test, length), part in frame.groupby(["attack", "test", "length"], sort=False):
            cells = [cell for cell in group if cell.attack == attack]
            published = bool(part["published_median_log10_p"].notna().any())
            rows = [
                [row["method"], *formatting.detection_cells(row), *(formatting.published_cells(row) * published)]
                for row in part.to_dict("records")
            ]
            notes = [
                *formatting.detection_notes(rows),
                *([formatting.LENGTH_RULE] if attack == "none" else attack_notes(results, cells)),
                *[_UNMARKED] * any(cell.watermark is None for cell in cells),
                *[_PUBLISHED] * published,
                results.provenance(cells),
            ]
            header = ["method", *formatting.DETECTION_HEADER, *formatting.PUBLISHED_HEADER * published]
            title = f"Detectability at {length} tokens, {test} test: {subject(cells)}"
            tables.append(Table(title, header, rows, [" ".join(notes)], primary=test == group[0].tests[0]))
    return Document(results.manifest.experiment, with_published(results.detection_frame()), tables)
