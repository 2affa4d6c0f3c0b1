"""Before a run: what is left to do, what it costs, and whether this machine can do it."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from ens.data.datasets import load_examples
from ens.errors import EnsError
from ens.generation.settings import ModelConfig
from ens.generation.sources import content_id, has_weights
from ens.generation.wheels import WHEELS
from ens.harness.cells import Cell
from ens.harness.plan import Run
from ens.harness.stages import attack, quality
from ens.harness.stages.generate import generation_job
from ens.harness.store import Store
from ens.quality.extra import load_metric

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outstanding:
    run: Run
    cell: Cell
    to_generate: dict[object, int]  # Texts, by the shelf that they go on.
    to_attack: int


def outstanding(runs: Sequence[Run]) -> list[Outstanding]:
    stores, found = {run.out: Store(run.out, repair=True) for run in runs}, []
    for run in runs:
        for cell in run.cells:
            if not cell.not_run:
                found.append(_outstanding(stores[run.out], run, cell))
    return found


def _outstanding(store: Store, run: Run, cell: Cell) -> Outstanding:
    to_generate: dict[object, int] = {}
    for source in run.generating_cells(cell):
        if _problem(lambda source=source: source.generation_settings):  # type: ignore[misc]
            to_generate[source.model, source.dataset, source.sampling, source.method_label, source.seed] = cell.texts
        else:
            job = generation_job(store, source)
            to_generate[job.shelf.folder] = len(job.missing())
    to_attack = cell.texts if cell.attack else 0
    if cell.attack and not _problem(lambda: (cell.generation_settings, cell.attack and cell.attack.identity())):
        attack_job = attack.attack_job(store, cell, cell.attack, run.config.retry_failed)
        to_attack = len(attack_job.missing()) + cell.texts - len(attack_job.inputs)
    return Outstanding(run, cell, to_generate, to_attack)


def _problem(check: Callable[[], object]) -> str | None:
    try:
        check()
    except EnsError as error:
        return str(error)
    return None


def _require_gpu() -> None:
    import torch

    if not torch.cuda.is_available():
        raise EnsError("this profile needs a CUDA GPU, and torch finds none: use profile=cpu, or require_gpu=false")


def _checks(work: Outstanding, dry: bool) -> Iterator[tuple[object, Callable[[], object]]]:
    """Each check with what it depends on. A dry run downloads no data and sends nothing that is paid for."""
    cell, config = work.cell, work.run.config
    generates = any(work.to_generate.values())
    if generates and config.require_gpu:
        yield "gpu", _require_gpu
    yield cell.model, lambda: cell.generation_settings
    if generates and not (dry and cell.dataset.needs_download):
        yield cell.dataset, partial(load_examples, cell.dataset)
    if cell.attack and work.to_attack:
        yield from ((model, partial(content_id, model)) for model in cell.attack.models())
        yield repr(cell.attack), cell.attack.check_setup if dry else cell.attack.preflight
    if ("quality" in config.studies and generates) or ("survival" in config.studies and work.to_attack):
        bert_score = quality.bert_score_of(config)
        yield bert_score, (lambda: bert_score.identity) if dry else bert_score.preflight
    if not dry:
        yield from ((name, partial(load_metric, name)) for name in config.quality.metrics)
    if {"span", "false_positives"} & set(config.studies):
        yield tuple(config.corpus_paths), lambda: config.human_corpus


def problems(work: Sequence[Outstanding], dry: bool) -> list[str]:
    checks = {subject: check for item in work for subject, check in _checks(item, dry)}
    return list(dict.fromkeys(filter(None, map(_problem, checks.values()))))


def estimates(work: Sequence[Outstanding]) -> list[str]:
    texts: dict[tuple[str, int], list[Outstanding]] = {}
    for item in {(*item.to_generate, repr(item.cell.attack)): item for item in work if item.to_attack}.values():
        texts.setdefault((repr(item.cell.attack), item.cell.tokens), []).append(item)
    lines = []
    for (_, tokens), items in texts.items():
        paid = items[0].cell.attack
        if paid and (estimate := paid.estimate(sum(item.to_attack for item in items), tokens)):
            lines.append(f"{paid.label}: {estimate}")
    return lines


def preflight(runs: Sequence[Run]) -> None:
    work = outstanding(runs)
    for line in estimates(work):
        log.info("%s", line)
    if found := problems(work, dry=False):
        raise EnsError("\n".join(found))


def _downloads(work: Sequence[Outstanding]) -> list[str]:
    lines, models = [], []
    for item in work:
        if any(item.to_generate.values()):
            models.append(item.cell.model)
            if item.cell.dataset.needs_download:
                lines.append(f"dataset {item.cell.dataset.label}, about {item.cell.dataset.megabytes:g} MB")
        models += item.cell.attack.models() if item.cell.attack and item.to_attack else []
        if {"quality", "survival"} & set(item.run.config.studies):
            models.append(ModelConfig(item.run.config.quality.encoder))
    lines += [f"model {model.source}, {size}" for model in models if (size := _model_download(model))]
    return list(dict.fromkeys(lines))


def _model_download(model: ModelConfig) -> str | None:
    if has_weights(model):
        return None
    return f"{WHEELS[model.source].megabytes} MB from PyPI" if model.source in WHEELS else "from the hub"


def dry_run(runs: Sequence[Run]) -> str:
    work = outstanding(runs)
    left = {id(item.cell): item for item in work}
    rows = [("model", "dataset", "method", "attack", "texts", "stored", "to attack")]
    for cell in (cell for run in runs for cell in run.cells):
        item = left.get(id(cell))
        state = (str(cell.texts - max(item.to_generate.values())), str(item.to_attack)) if item else ("", "not run")
        rows.append(
            (cell.model.label, cell.dataset.label, cell.method_label, cell.attack_label, str(cell.texts), *state)
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    tokens: dict[object, int] = {}
    for item in work:
        for shelf, count in item.to_generate.items():
            tokens[shelf] = max(tokens.get(shelf, 0), count * item.cell.sampling.tokens)
    sections = {"Downloads": _downloads(work), "API cost": estimates(work), "Problems": problems(work, dry=True)}
    return "\n".join(
        [
            *("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows),
            f"\n{len(rows) - 1} cells; up to {sum(tokens.values()):,} tokens to generate.",
            *(f"{title}:" + ("".join(f"\n  {x}" for x in lines) or " none") for title, lines in sections.items()),
        ]
    )
