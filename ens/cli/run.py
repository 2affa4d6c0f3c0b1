"""`ens run`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from omegaconf import OmegaConf

from ens.errors import EnsError, require_choice, require_extra
from ens.files import shipped_folder
from ens.harness import manifest
from ens.harness.compose import Request, compose_job, split_sweep
from ens.harness.launch import launch, require_ray_gpus
from ens.harness.plan import Run, plan
from ens.harness.preflight import dry_run
from ens.harness.runner import execute
from ens.report.renderers import RENDERERS, render
from ens.report.results import Results
from ens.report.tables import to_terminal

_LAUNCHER_EXTRAS = {"ray": "ray", "submitit": "submitit", "slurm": "submitit"}


def run(arguments: Namespace) -> None:
    folder = arguments.config_dir and arguments.config_dir.resolve()
    if folder and not folder.is_dir():
        raise EnsError(f"--config-dir: {arguments.config_dir} is not a folder")
    overrides = [part for override in arguments.overrides for part in _expand_model(override, folder)]
    _require_launcher(overrides)
    jobs = split_sweep(overrides) if arguments.multirun else [overrides]
    configs = [compose_job(job, folder) for job in jobs]
    if arguments.cfg:
        keys = [
            str(key) for key in configs[0] if arguments.cfg == "all" or (key == "hydra") == (arguments.cfg == "hydra")
        ]
        print(OmegaConf.to_yaml(OmegaConf.masked_copy(configs[0], keys)))
        return
    # Every job is planned before any starts, so that a mistake in the last one costs nothing.
    runs = [_checked(plan(Request.of(config, job, folder))) for config, job in zip(configs, jobs, strict=True)]
    for planned in runs:
        manifest.require_replaceable(planned.out / _folder_name(planned.config.experiment, arguments.multirun))
    if arguments.dry_run or runs[0].config.dry_run:
        print(dry_run(runs))
    elif configs[0].hydra.launcher._target_.endswith(".BasicLauncher"):
        # Jobs in one process would run in turn. Together, they fill batches and share prompts.
        _publish(list(zip((run.out for run in runs), execute(runs), strict=True)), arguments.multirun)
    elif arguments.multirun:
        require_ray_gpus(configs[0].hydra.launcher)
        _publish(launch(overrides, folder, runs[0].out), multirun=True)
    else:
        raise EnsError("a launcher needs a multirun: add -m")


def _expand_model(override: str, folder: Path | None) -> list[str]:
    """Lets `model=` take a hub id or a folder as well as a config's name."""
    key, _, value = override.partition("=")
    homes = filter(None, [folder, shipped_folder("configs")])
    if key == "model" and "/" in value and not any((home / "model" / f"{value}.yaml").is_file() for home in homes):
        return ["model=custom", f"model.source={value}"]
    return [override]


def _require_launcher(overrides: Sequence[str]) -> None:
    for key, _, value in (override.partition("=") for override in overrides):
        if key == "hydra/launcher" and (extra := _LAUNCHER_EXTRAS.get(value.partition("_")[0])):
            require_extra(f"hydra_plugins.hydra_{extra}_launcher", extra)


def _checked(run: Run) -> Run:
    config = run.config
    require_choice("report", config.report, RENDERERS)
    if missing := set(RENDERERS[config.report][1]) - set(config.studies):
        raise EnsError(f"report={config.report} needs studies=[{missing.pop()}]")
    if not config.tests and config.report != "quality":
        raise EnsError(f"report={config.report} needs at least one of tests")
    return run


def _folder_name(experiment: str, multirun: bool) -> str:
    return "sweep" if multirun and experiment == "custom" else experiment


def _publish(finished: Sequence[tuple[Path, manifest.Manifest]], multirun: bool) -> None:
    experiments: dict[tuple[Path, str], list[manifest.Manifest]] = {}
    for out, part in finished:
        name = _folder_name(part.experiment, multirun)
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
