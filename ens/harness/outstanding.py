"""What is left of a plan, given what the stores hold, and what it will cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ens.errors import EnsError
from ens.harness.cells import Cell
from ens.harness.plan import Run
from ens.harness.stages.attack import attack_job
from ens.harness.stages.generate import generation_job
from ens.harness.store import Store


@dataclass(frozen=True)
class Outstanding:
    run: Run
    cell: Cell
    to_generate: dict[object, int]  # Texts, by the shelf that they go on.
    to_attack: int


def open_stores(runs: Sequence[Run]) -> dict[Path, Store]:
    return {out: Store(out, repair=True) for out in dict.fromkeys(run.out for run in runs)}


def outstanding(runs: Sequence[Run], stores: Mapping[Path, Store]) -> list[Outstanding]:
    return [_left_of(stores[run.out], run, cell) for run in runs for cell in run.cells if not cell.not_run]


def _left_of(store: Store, run: Run, cell: Cell) -> Outstanding:
    """A model that cannot be reached has no address, so all its work is left. The preflight check says why."""
    to_generate: dict[object, int] = {}
    for source in run.generating_cells(cell):
        try:
            job = generation_job(store, source)
        except EnsError:
            to_generate[source.model, source.dataset, source.sampling, source.method_label, source.seed] = cell.texts
        else:
            to_generate[job.shelf.folder] = len(job.missing())
    to_attack = cell.texts if cell.attack else 0
    if cell.attack:
        try:
            _ = cell.generation_settings, cell.attack.identity()
        except EnsError:
            return Outstanding(run, cell, to_generate, to_attack)
        attacks = attack_job(store, cell, cell.attack, run.config.retry_failed)
        to_attack = len(attacks.missing()) + cell.texts - len(attacks.inputs)
    return Outstanding(run, cell, to_generate, to_attack)


def api_costs(work: Sequence[Outstanding]) -> list[str]:
    """A line for each paid attack. Cells of several jobs that share their texts are paid for once."""
    distinct = {(*item.to_generate, repr(item.cell.attack)): item for item in work if item.to_attack}
    by_attack: dict[tuple[str, int], list[Outstanding]] = {}
    for item in distinct.values():
        by_attack.setdefault((repr(item.cell.attack), item.cell.tokens), []).append(item)
    lines = []
    for (_, tokens), items in by_attack.items():
        attack = items[0].cell.attack
        if attack and (estimate := attack.estimate(sum(item.to_attack for item in items), tokens)):
            lines.append(f"{attack.label}: {estimate}")
    return lines
