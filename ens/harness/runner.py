"""Running plans: every stage in turn over all their cells, so that cells share batches and a model loads once."""

from collections.abc import Sequence
from dataclasses import asdict

from ens.harness.cells import Cell
from ens.harness.manifest import CellEntry, Manifest
from ens.harness.outstanding import open_stores, outstanding
from ens.harness.plan import Run
from ens.harness.preflight import preflight
from ens.harness.stages import attack, distortion, false_positives, generate, layer_hits, quality, samples, score, span
from ens.harness.work import Job

_AFTER_GENERATION = (attack, score, layer_hits, samples, quality, span, distortion, false_positives)


def execute(runs: Sequence[Run]) -> list[Manifest]:
    stores = open_stores(runs)
    preflight(outstanding(runs, stores))
    active = [(stores[run.out], run, cell) for run in runs for cell in run.cells if not cell.not_run]
    jobs: dict[Cell, dict[str, Job]] = {}
    to_generate = []
    for store, run, cell in active:
        needed = [generate.generation_job(store, source) for source in run.generating_cells(cell)]
        jobs[cell] = {"generations": needed[0]}
        to_generate += needed
    generate.run(to_generate, min(filter(None, (run.config.batch_size for run in runs)), default=None))
    for stage in _AFTER_GENERATION:
        added = {cell: stage.jobs(store, run.config, cell) for store, run, cell in active}
        stage.run([job for named in added.values() for job in named.values()])
        for cell, named in added.items():
            jobs[cell] |= named
    return [
        Manifest(
            run.config.experiment,
            run.config.report,
            run.config.profile,
            [_entry(run, cell, jobs.get(cell, {})) for cell in run.cells],
        )
        for run in runs
    ]


def _entry(run: Run, cell: Cell, jobs: dict[str, Job]) -> CellEntry:
    texts = jobs["generations"].records().values() if jobs else []
    hardware = cell.generation_settings["model"]
    sampling = {key: value for key, value in asdict(cell.sampling).items() if key not in ("tokens", "record_nll")}
    return CellEntry(
        model=cell.model.label,
        dataset=cell.dataset.label,
        task=cell.dataset.task,
        method=cell.method_label,
        attack=cell.attack_label,
        watermark=cell.method,
        attack_settings=cell.attack.summary() if cell.attack else {},
        conditions={**sampling, "seed": cell.seed, "device": hardware["device"], "dtype": hardware["dtype"]},
        texts=cell.texts,
        tokens=cell.tokens,
        prompts=len({text["prompt_index"] for text in texts}),
        tests=list(run.config.tests),
        not_run=cell.not_run,
        shelves={name: _shelf_entry(job) for name, job in jobs.items()},
    )


def _shelf_entry(job: Job) -> dict[str, object]:
    return {"address": job.shelf.address, "indices": max(job.inputs, default=-1) + 1, **job.notes}
