"""Sharing work between processes: blocks of records are claimed with file locks, so none is computed twice."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from filelock import Timeout
from tqdm import tqdm

from ens.harness.store import Record, Shelf

Subject = TypeVar("Subject")


@dataclass(eq=False)
class Job(Generic[Subject]):
    """The records wanted on one shelf: for each index, the digest of the input to make it from."""

    subject: Subject
    shelf: Shelf
    inputs: Mapping[int, str]

    def missing(self) -> list[int]:
        return sorted(self.inputs.keys() - self.shelf.indices(self.inputs))


Item = tuple[Job[Subject], int]


def unfinished(jobs: Sequence[Job[Subject]]) -> list[Job[Subject]]:
    """One job a shelf, for the union of what these want there, if any of that is missing."""
    merged: dict[str, Job[Subject]] = {}
    for job in jobs:
        if len(job.inputs) > len(merged.setdefault(job.shelf.address, job).inputs):
            merged[job.shelf.address] = job
    return [job for job in merged.values() if job.missing()]


def claims(jobs: Sequence[Job[Subject]], block: int, capacity: int) -> Iterator[list[Item[Subject]]]:
    """Lists of missing records, each held until the next is asked for. Ends when no other worker holds any either.

    A list has up to `capacity` items, or one block. Low indices come first across jobs, so that they share prompts.
    """
    blocks = {(index // block, number) for number, job in enumerate(jobs) for index in job.missing()}
    pending = sorted(blocks)
    while pending:
        with ExitStack() as held:
            items: list[Item[Subject]] = []
            for unit in list(pending):
                job = jobs[unit[1]]
                wanted = {index for index in range(unit[0] * block, (unit[0] + 1) * block) if index in job.inputs}
                if items and len(items) + len(wanted) > capacity:
                    break
                try:
                    held.enter_context(job.shelf.lock(unit[0]).acquire(timeout=0))
                except Timeout:
                    continue
                pending.remove(unit)
                items += [(job, index) for index in job.missing() if index in wanted]
            if items:
                yield items
        if pending and not items:
            with jobs[pending[0][1]].shelf.lock(pending[0][0]):
                pass  # Others hold all that is left: wait, then see whether they finished it.


def save(results: Sequence[tuple[Item[Any], Record]]) -> None:
    by_job: dict[Job[Any], list[Record]] = {}
    for (job, index), record in results:
        by_job.setdefault(job, []).append({"index": index, "input": job.inputs[index], **record})
    for job, records in by_job.items():
        job.shelf.append(records)


@contextmanager
def progress_bar(title: str, total: int, unit: str) -> Iterator[Callable[[int], object]]:
    with tqdm(desc=title, total=total, unit=f" {unit}", unit_scale=total > 9999, smoothing=0, mininterval=1) as bar:
        yield bar.update


def compute_each(
    title: str, jobs: Sequence[Job[Subject]], block: int, compute: Callable[[Subject, int], Record]
) -> None:
    """Compute the missing records one by one, and store them a block at a time."""
    if jobs := unfinished(jobs):
        with progress_bar(title, sum(len(job.missing()) for job in jobs), "records") as advance:
            for items in claims(jobs, block, capacity=1):
                results = []
                for job, index in items:
                    results.append(((job, index), compute(job.subject, index)))
                    advance(1)
                save(results)
