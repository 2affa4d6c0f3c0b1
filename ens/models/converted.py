"""Model folders in the cache: made once, whole or not at all, and made again if damaged."""

import json
import logging
import shutil
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from ens.files import cache_folder, file_sha256, remembered_sha256

log = logging.getLogger(__name__)
_CHECKSUMS = "checksums.json"


def cached_model(sha256: str, label: str) -> Path:
    return cache_folder() / "models" / sha256[:12] / label


def is_intact(folder: Path) -> bool:
    try:
        checksums = json.loads((folder / _CHECKSUMS).read_text())
        return all(remembered_sha256(folder / name) == checksum for name, checksum in checksums.items())
    except (OSError, ValueError):
        return False


def made_once(folder: Path, make: Callable[[Path, Path], None]) -> Path:
    """`make` is given a scratch folder, and the folder to create."""
    if is_intact(folder):
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if is_intact(folder):
            return folder
        if folder.exists():
            log.warning("The cached model in %s is damaged; making it again.", folder)
        work = Path(f"{folder}.partial")
        shutil.rmtree(work, ignore_errors=True)
        try:
            make(work, work / "model")
            checksums = {path.name: file_sha256(path) for path in (work / "model").iterdir() if path.is_file()}
            (work / "model" / _CHECKSUMS).write_text(json.dumps(checksums))
            shutil.rmtree(folder, ignore_errors=True)
            (work / "model").rename(folder)
        finally:
            shutil.rmtree(work, ignore_errors=True)
    return folder
