"""The attack stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Lock

from ens.attacks.base import Attack, Outcome, Source, Tools
from ens.files import digest
from ens.generation.codec import load_codec
from ens.harness.cells import Cell
from ens.harness.records import derived_seed, text_inputs, usable
from ens.harness.schema import Config
from ens.harness.stages.generate import generation_job
from ens.harness.store import Record, Shelf, Store
from ens.harness.work import Item, Job, claims, progress_bar, save, unfinished

_BLOCK, _CAPACITY = 64, 256


@dataclass
class Target:
    cell: Cell
    attack: Attack
    generations: dict[int, Record]

    def source(self, index: int, attempt: int = 0) -> Source:
        ids = self.generations[index]["text_ids"][: self.cell.tokens]
        seed = derived_seed("attack", self.cell.seed, index, attempt)
        return Source(load_codec(self.cell.model).decode(ids), ids, seed)


@dataclass(eq=False)
class AttackJob(Job[Target]):
    retry_failed: bool = False

    @cached_property
    def attempts(self) -> dict[int, int]:
        """The next attempt at each failure that this run is to retry. Fixed when first read: one retry a run."""
        records = self.shelf.records(self.inputs) if self.retry_failed else {}
        return {index: records[index]["attempt"] + 1 for index in records.keys() - usable(records).keys()}

    def missing(self) -> list[int]:
        records = self.shelf.records(self.inputs) if self.attempts else {}
        retries = [index for index, attempt in self.attempts.items() if records[index]["attempt"] < attempt]
        return sorted(super().missing() + retries)


def attack_job(store: Store, cell: Cell, attack: Attack, retry_failed: bool = False) -> AttackJob:
    generated = generation_job(store, cell)
    settings = {"source": generated.shelf.address, "tokens": cell.tokens, "attack": attack.identity()}
    target = Target(cell, attack, generated.records())
    return AttackJob(target, store.shelf("attacked", settings), text_inputs(target.generations), {}, retry_failed)


def texts_job(store: Store, cell: Cell) -> Job:
    """The job whose records hold the texts that a detector sees."""
    return attack_job(store, cell, cell.attack) if cell.attack else generation_job(store, cell)


def jobs(store: Store, config: Config, cell: Cell) -> dict[str, Job]:
    return {"attacked": attack_job(store, cell, cell.attack, config.retry_failed)} if cell.attack else {}


def run(wanted: Sequence[Job]) -> None:
    groups: dict[object, list[Job]] = {}
    for job in unfinished(wanted):
        groups.setdefault((repr(job.subject.attack), job.subject.cell.model, job.subject.cell.tokens), []).append(job)
    for group in groups.values():
        _attack_together(group)


class _StoredReplies:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf, self._writing = shelf, Lock()
        self._known = {record["input"]: record["reply"] for record in shelf.records().values()}

    def get(self, request: object) -> str | None:
        return self._known.get(digest(request))

    def put(self, request: object, reply: str) -> None:
        with self._writing:
            self._shelf.append([{"index": derived_seed(request), "input": digest(request), "reply": reply}])


def _attack_together(group: list[Job]) -> None:
    from ens.quality.overlap import token_overlap

    cell, attack = group[0].subject.cell, group[0].subject.attack
    codec, total = load_codec(cell.model), sum(len(job.missing()) for job in group)
    replies, writing = group[0].shelf.store.shelf("replies", attack.identity()), Lock()

    def attack_claimed(items: list[Item]) -> None:
        attempts = [job.attempts.get(index, 0) if isinstance(job, AttackJob) else 0 for job, index in items]
        sources = [job.subject.source(index, attempt) for (job, index), attempt in zip(items, attempts, strict=True)]

        def record(position: int, outcome: Outcome) -> Record:
            before, after = sources[position].token_ids, codec.encode(outcome.text)
            survival = {"overlap": token_overlap(before, after), "length_ratio": len(after) / max(len(before), 1)}
            return {"attempt": attempts[position], **vars(outcome), "text_ids": after, **survival}

        def deliver(outcomes: Sequence[tuple[int, Outcome]]) -> None:
            with writing:
                save([(items[position], record(position, outcome)) for position, outcome in outcomes])
                advance(len(outcomes))

        attack.run(sources, Tools(codec, cell.tokens, _StoredReplies(replies), deliver))

    with progress_bar(f"Attacking by {attack.label}", total, "texts") as advance:
        for items in claims(group, _BLOCK, _CAPACITY):
            attack_claimed(items)
