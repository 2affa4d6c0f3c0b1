"""`ens run`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ens.errors import EnsError, require_choice
from ens.files import shipped_folder
from ens.harness.cells import Cell
from ens.harness.compose import Composition, as_yaml, compose_jobs
from ens.harness.dry_run import dry_run
from ens.harness.launch import launch, require_launcher, require_ray_gpus, runs_in_process
from ens.harness.plan import Run, plan
from ens.harness.runner import execute
from ens.report.renderers import RENDERERS, render
from ens.report.results import Results
from ens.report.tables import aligned, to_terminal
from ens.store import manifest


def run(arguments: Namespace) -> None:
    folder = arguments.config_dir and arguments.config_dir.resolve()
    if folder and not folder.is_dir():
        raise EnsError(f"--config-dir: {arguments.config_dir} is not a folder")
    overrides = [part for override in arguments.overrides for part in _expand_model(override, folder)]
    require_launcher(overrides)
    jobs, sweep = compose_jobs(overrides, arguments.multirun, folder)
    (_, first), multirun = jobs[0], sweep is not None
    if arguments.cfg:
        print(as_yaml(first, arguments.cfg))
        return
    # Every job is planned before any starts, so that a mistake in the last one costs nothing.
    compositions = [Composition.of(config, job, folder) for job, config in jobs]
    runs = [_checked(plan(job)) for job in {repr(job.config): job for job in compositions}.values()]
    for planned in runs:
        manifest.require_replaceable(planned.out / _folder_name(planned.config.experiment, multirun, planned.cells))
    if arguments.dry_run or runs[0].config.dry_run:
        rows, totals = dry_run(runs)
        print(*aligned(rows), "", *totals, sep="\n")
    elif runs_in_process(first):
        # Jobs in one process would run in turn. Together, they fill batches and share prompts.
        _publish(list(zip((run.out for run in runs), execute(runs), strict=True)), multirun)
    elif sweep is not None:
        require_ray_gpus(first)
        _publish(launch(sweep, folder, runs[0].out), multirun)
    else:
        raise EnsError("a launcher needs a multirun: add -m")


def _expand_model(override: str, folder: Path | None) -> list[str]:
    """Lets `model=` take a hub id or a folder as well as a config's name."""
    key, _, value = override.partition("=")
    homes = filter(None, [folder, shipped_folder("configs")])
    if key == "model" and "/" in value and not any((home / "model" / f"{value}.yaml").is_file() for home in homes):
        return ["model=custom", f"model.source={value}"]
    return [override]


def _checked(run: Run) -> Run:
    config = run.config
    require_choice("report", config.report, RENDERERS)
    if (study := RENDERERS[config.report].study) and study not in config.studies:
        raise EnsError(f"report={config.report} needs studies=[{study}]")
    if not config.tests and config.report != "quality":
        raise EnsError(f"report={config.report} needs at least one of tests")
    return run


def _folder_name(experiment: str, multirun: bool, cells: Sequence[Cell | manifest.CellEntry]) -> str:
    """Replayed results have a folder of their own, so that they never replace or join generated ones."""
    name = "sweep" if multirun and experiment == "custom" else experiment
    return name + manifest.REPLAY_SUFFIX if all(cell.replays for cell in cells) else name


def _publish(finished: Sequence[tuple[Path, manifest.Manifest]], multirun: bool) -> None:
    experiments: dict[tuple[Path, str], list[manifest.Manifest]] = {}
    for out, part in finished:
        name = _folder_name(part.experiment, multirun, part.cells)
        experiments.setdefault((out, name), []).append(replace(part, experiment=name))
    for (out, name), parts in experiments.items():
        merged = manifest.merge(parts)
        document = render(Results(out, merged))
        merged.write(out / name)
        document.write(out / name)
        for table in document.tables:
            if table.primary:
                print(f"\n{to_terminal(table)}")
        print(f"\nTables, figures and their data are in {out / name}")
        if name == "table1":
            print("These texts were really watermarked. `make table1 MODE=replay` scores far more texts in less time.")
