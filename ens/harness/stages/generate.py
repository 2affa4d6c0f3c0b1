"""The generation stage."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ens.data.datasets import load_examples
from ens.harness.cells import Cell
from ens.harness.traced_job import TracedJob
from ens.harness.work import Item, Job, claims, progress_bar, save, unfinished
from ens.replay.trace import Trace
from ens.store.shelves import Record

if TYPE_CHECKING:
    from ens.generation.decode import Request

log = logging.getLogger(__name__)
# Texts of one method in a batch. On a CPU, many methods share each prompt's prefill. On a GPU prefill is cheap,
# and larger blocks hold fewer locks and write fewer files.
_CPU_BLOCK, _GPU_BLOCK = 8, 128


def run(wanted: Sequence[Job[Cell]], batch_size: int | None) -> None:
    groups: dict[object, list[Job[Cell]]] = {}
    for job in unfinished(wanted):
        groups.setdefault((job.subject.model, job.subject.dataset, job.subject.sampling), []).append(job)
    for jobs in sorted(groups.values(), key=lambda jobs: jobs[0].subject.model.source):
        _generate_together(jobs, batch_size)


def _generate_together(jobs: list[Job[Cell]], batch_size: int | None) -> None:
    """These cells differ only in method and seed, so one batch can mix them."""
    from ens.generation.decode import Decoder
    from ens.models.loading import load_model

    first = jobs[0].subject
    model, sampling = load_model(first.model), first.sampling
    prompts = {index: first.prompt(model, index) for index in {index for job in jobs for index in job.missing()}}
    if cut := sum(was_cut for _, was_cut in prompts.values()):
        log.warning("%d prompts of %s were cut to fit %s.", cut, first.dataset.label, first.model.label)
    decoder = Decoder.fitting(model, sampling, (ids for ids, _ in prompts.values()))
    decoder.batch_size = batch_size or decoder.batch_size
    prompt_count = len(load_examples(first.dataset))
    block = _CPU_BLOCK if model.network.device.type == "cpu" else _GPU_BLOCK
    total = sum(len(job.missing()) for job in jobs) * sampling.tokens
    with progress_bar(f"Generating {first.dataset.label}", total, "tokens") as advance:
        for items in claims(jobs, block, decoder.batch_size):
            requests = [_request(job.subject, index, prompts[index][0]) for job, index in items]
            for batch in decoder.batches(requests, advance):
                results = []
                for position, completion in batch:
                    index, text = items[position][1], model.codec.decode(completion.token_ids)
                    record = {
                        "prompt_index": index % prompt_count,
                        "prompt_cut": prompts[index][1],
                        "token_ids": completion.token_ids,
                        "text": text,
                        # Detectors see text, and tokenizing it again need not give the sampled ids.
                        "text_ids": model.codec.encode(text),
                        "ended": completion.ended,
                        "nll": completion.nll,
                    }
                    results.append((items[position], record))
                _save_traces(results, [completion.trace for _, completion in batch])
                save(results)


def _request(cell: Cell, index: int, prompt: list[int]) -> "Request":
    from ens.generation.decode import Request

    return Request(prompt, cell.sampling_seed(index), cell.detector_of(index) if cell.method else None)


def _save_traces(results: Sequence[tuple[Item[Cell], Record]], traces: Sequence[Trace | None]) -> None:
    """Before their texts, which are told their names. A text that had lost its trace is superseded."""
    for job in dict.fromkeys(job for (job, _), _ in results):
        if isinstance(job, TracedJob):
            earlier, stored = job.shelf.records(job.inputs, "trace"), []
            for ((owner, index), text), trace in zip(results, traces, strict=True):
                if owner is job and trace:
                    text.update(trace=trace.digest, attempt=earlier[index]["attempt"] + 1 if index in earlier else 0)
                    stored.append({"index": index, "input": text["trace"], **trace.record()})
            job.traces.append(stored)
