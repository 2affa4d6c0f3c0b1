"""A results folder as one self-contained HTML page."""

import base64
from pathlib import Path

from ens.detection.result import format_p_value
from ens.files import write_atomically
from ens.report.folder import load_experiments, render_all
from ens.report.plots import Plot
from ens.report.results import Results
from ens.report.shading import ShadedText, render_page, shade
from ens.store.records import UNMARKED

_SAMPLES = (UNMARKED, "ENS-DiPmark(alpha=0.3,n=5)", "SynthID(m=30)", "ENS-MCMark(l=20,n=3)", "Gumbel-max")
_PIXELS_PER_INCH = 96


def write_page(out: Path) -> Path:
    experiments, sections = load_experiments(out), []
    for name, document in render_all(experiments).items():
        results, images = experiments.get(name), [_image(plot) for plot in document.plots]
        noted = " ".join(note for table in document.tables for note in table.notes)
        provenance = (
            [line for line in map(results.provenance, results.groups()) if line not in noted] if results else []
        )
        sections.append({"name": name, "tables": document.tables, "images": images, "provenance": provenance})
    texts = [text for results in experiments.values() for text in _samples(results)]
    page = out / "report.html"
    write_atomically(page, render_page("report.html", title="ENS results", sections=sections, texts=texts))
    return page


def _image(plot: Plot) -> dict[str, object]:
    png = base64.b64encode(plot.images(["png"])["png"]).decode()
    return {"png": png, "caption": plot.caption, "width": int(_PIXELS_PER_INCH * plot.size[0])}


def _samples(results: Results) -> list[ShadedText]:
    """The first text of a few methods: never picked for how it looks."""
    samples = []
    for cell in (cell for cell in results.cells if "samples" in cell.shelves and cell.method in _SAMPLES):
        for index, sample in results.records(cell, "samples").items():
            ids, watermark = results.texts(cell)[index]["text_ids"], cell.detector_of(index)
            summary = (
                f"Text {index} of {cell.model} on {cell.dataset}, attack {cell.attack}. The mixture test with the key "
                f"of {watermark.label} gives p = {format_p_value(watermark.detect(ids).log10_p)}."
            )
            samples.append(shade(cell.method, summary, sample["pieces"], watermark.evidence(ids).tolist()))
    return samples
