"""Handing the jobs of a multirun to one of Hydra's launchers. They share the store, and return their manifests."""

import os
import sys
import time
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from ens.errors import EnsError, require_extra
from ens.harness.compose import CONFIGS, Composition, register_configs
from ens.harness.plan import plan
from ens.harness.process import describe_failure, prepare_process
from ens.harness.runner import execute
from ens.store.manifest import Manifest
from ens.store.shelves import read_json, write_json

_RESULT = "result.json"
_LAUNCHER_EXTRAS = {"ray": "ray", "submitit": "submitit", "slurm": "submitit"}


def _job(composed: DictConfig) -> None:
    prepare_process()
    job = HydraConfig.get()
    folders = [Path(source.path) for source in job.runtime.config_sources if source.provider == "command-line"]
    try:
        run = plan(Composition.of(composed, job.overrides.task, next(iter(folders), None)))
        result: dict[str, Any] = {"out": str(run.out), "manifest": execute([run])[0].content()}
    except (EnsError, OSError) as error:
        # Launchers would wrap this in a remote traceback.
        result = {"error": describe_failure(error)}
    write_json(Path(job.runtime.output_dir) / _RESULT, result)


def _hydra_main(arguments: Sequence[str]) -> None:
    """Hydra's own command line, which reads `sys.argv`."""
    register_configs()
    saved, sys.argv = sys.argv, ["ens run", "--config-path", str(CONFIGS), *arguments]
    try:
        hydra.main(config_path=None, config_name="config", version_base="1.3")(_job)()
    finally:
        sys.argv = saved


def require_launcher(overrides: Sequence[str]) -> None:
    """Before composing, where a missing plugin would read as a misspelt name."""
    for key, _, value in (override.partition("=") for override in overrides):
        if key == "hydra/launcher" and (extra := _LAUNCHER_EXTRAS.get(value.partition("_")[0])):
            require_extra(f"hydra_plugins.hydra_{extra}_launcher", extra)


def runs_in_process(composed: DictConfig) -> bool:
    return bool(composed.hydra.launcher._target_.endswith(".BasicLauncher"))


def require_ray_gpus(composed: DictConfig) -> None:
    """Ray would wait for a missing GPU for ever."""
    launcher = composed.hydra.launcher
    wants_gpu = OmegaConf.select(launcher, "ray.remote.num_gpus")
    if wants_gpu and not OmegaConf.select(launcher, "ray.init.address") and "RAY_ADDRESS" not in os.environ:
        import torch

        if not torch.cuda.is_available():
            raise EnsError("this launcher gives each job a GPU, and torch finds none: use hydra/launcher=ray")


def launch(overrides: Sequence[str], user_folder: Path | None, out: Path) -> list[tuple[Path, Manifest]]:
    logs = out.resolve() / "logs" / f"{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
    folder = ["--config-dir", str(user_folder)] if user_folder else []
    try:
        _hydra_main([*folder, "--multirun", *overrides, f"hydra.sweep.dir='{logs}'"])
    except SystemExit as stop:
        if stop.code:
            raise EnsError(f"a job died; see above and {logs}. Finished work is stored, so run again") from None
    results = [read_json(path) for path in sorted(logs.glob(f"*/{_RESULT}"), key=lambda path: int(path.parent.name))]
    if errors := [result["error"] for result in results if "error" in result]:
        raise EnsError("\n".join(dict.fromkeys(errors)))
    return [(Path(result["out"]), Manifest.parse(result["manifest"], "a job's manifest")) for result in results]
