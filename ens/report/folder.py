"""A whole results folder: its experiments, and all that is rendered from them."""

from collections.abc import Mapping
from pathlib import Path

from ens.errors import EnsError
from ens.report.document import Document
from ens.report.outline import EXPERIMENTS
from ens.report.renderers import render
from ens.report.results import Results
from ens.report.verdict import render_verdict
from ens.store import manifest


def _place(name: str) -> int:
    return EXPERIMENTS.index(name) if name in EXPERIMENTS else len(EXPERIMENTS)


def load_experiments(out: Path) -> dict[str, Results]:
    names = sorted(path.parent.name for path in out.glob(f"*/{manifest.FILE}"))
    if not names:
        raise EnsError(f"{out} holds no results: it has no */{manifest.FILE}")
    names.sort(key=lambda name: _place(name.removesuffix(manifest.REPLAY_SUFFIX)))
    return {name: Results.load(out, name) for name in names}


def render_all(experiments: Mapping[str, Results]) -> dict[str, Document]:
    return {"verdict": render_verdict(experiments), **{name: render(results) for name, results in experiments.items()}}


def rebuild(out: Path) -> list[Path]:
    documents = render_all(load_experiments(out))
    for name, document in documents.items():
        document.write(out / name)
    return [out / name for name in documents]
