"""A whole results folder: rebuilding what is rendered from it, its HTML page, and checking that nothing was altered."""

import base64
import math
from functools import partial
from pathlib import Path

from ens.detection import model_free
from ens.detection.result import format_p_value
from ens.errors import EnsError
from ens.files import write_atomically
from ens.harness import manifest
from ens.harness.records import UNMARKED_DETECTOR, detection_record, experiment_watermark
from ens.report.document import Document
from ens.report.renderers import render
from ens.report.results import Results
from ens.report.shading import ShadedText, render_page, shade
from ens.report.verdict import render_verdict
from ens.watermark.ensemble import Watermark

_ORDER = ("table1", "table2", "table3", "table4", "figure1", "figure2", "appendix", "detectors", "false_positives")
_SAMPLES = ("No Watermark", "ENS-DiPmark(alpha=0.3,n=5)", "SynthID(m=30)", "ENS-MCMark(l=20,n=3)", "Gumbel-max")
# Stored p-values are rounded to four decimals of their logarithm.
_TOLERANCE = 2e-4


def load_experiments(out: Path) -> dict[str, Results]:
    names = sorted(path.parent.name for path in out.glob(f"*/{manifest.FILE}"))
    if not names:
        raise EnsError(f"{out} holds no results: it has no */{manifest.FILE}")
    names.sort(key=lambda name: _ORDER.index(name) if name in _ORDER else len(_ORDER))
    return {name: Results.load(out, name) for name in names}


def render_all(experiments: dict[str, Results]) -> dict[str, Document]:
    return {"verdict": render_verdict(experiments), **{name: render(results) for name, results in experiments.items()}}


def rebuild(out: Path) -> list[Path]:
    documents = render_all(load_experiments(out))
    for name, document in documents.items():
        document.write(out / name)
    return [out / name for name in documents]


def _detector(cell: manifest.CellEntry) -> Watermark:
    return experiment_watermark(cell.watermark or UNMARKED_DETECTOR, cell.conditions["seed"])


def write_page(out: Path) -> Path:
    experiments, sections = load_experiments(out), []
    for name, document in render_all(experiments).items():
        images = [
            {"png": base64.b64encode(p.images()["png"]).decode(), "caption": p.caption, "width": int(96 * p.size[0])}
            for p in document.plots
        ]
        results = experiments.get(name)
        provenance = [results.provenance(group) for group in results.groups()] if results else []
        sections.append({"name": name, "tables": document.tables, "images": images, "provenance": provenance})
    texts = [text for results in experiments.values() for text in _samples(results)]
    write_atomically(
        out / "report.html", render_page("report.html", title="ENS results", sections=sections, texts=texts)
    )
    return out / "report.html"


def _samples(results: Results) -> list[ShadedText]:
    """The first text of a few methods: never picked for how it looks."""
    samples = []
    for cell in (cell for cell in results.cells if "samples" in cell.shelves and cell.method in _SAMPLES):
        for index, sample in results.records(cell, "samples").items():
            ids, watermark = results.texts(cell)[index]["text_ids"], _detector(cell)
            summary = (
                f"Text {index} of {cell.model} on {cell.dataset}, attack {cell.attack}. The mixture test with the key "
                f"of {watermark.label} gives p = {format_p_value(watermark.detect(ids).log10_p)}."
            )
            samples.append(shade(cell.method, summary, sample["pieces"], watermark.evidence(ids).tolist()))
    return samples


def verify(out: Path) -> str:
    """Every record file against its checksum, every model-free p-value against its tokens, every table against both."""
    experiments, checked = load_experiments(out), set()
    files = next(iter(experiments.values())).store.check_all()
    for results in experiments.values():
        for cell, test in ((cell, test) for cell in results.cells for test in model_free.TESTS):
            if not (notes := cell.shelves.get(f"test:{test}")):
                continue
            detect, texts = partial(model_free.detect_prefixes, _detector(cell), name=test), results.texts(cell)
            for index, stored in results.records(cell, f"test:{test}").items():
                if (notes["address"], index) in checked:
                    continue
                checked.add((notes["address"], index))
                fresh = detection_record(texts[index], notes, detect)
                pairs = zip(fresh["log10_p"], stored["log10_p"], strict=False)
                agree = all(math.isclose(*pair, abs_tol=_TOLERANCE) for pair in pairs)
                if not agree or fresh["scored_tokens"] != stored["scored_tokens"]:
                    raise EnsError(
                        f"the stored {test} p-value of text {index} in {notes['address']} is not its tokens'"
                    )
    tables = {
        out / name / file: text
        for name, document in render_all(experiments).items()
        for file, text in document.text_files().items()
        if name != "verdict" or (out / name).exists()
    }
    altered = [
        str(path) for path, text in tables.items() if not path.is_file() or path.read_text("utf-8", "replace") != text
    ]
    if altered:
        raise EnsError(f"these files are not what the records give: {', '.join(altered)}")
    return f"Verified {files:,} record files, the p-values of {len(checked):,} scored texts, and {len(tables)} tables."
