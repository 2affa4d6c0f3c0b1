"""A limit on calls in flight that holds over all workers: a call needs one of a few file locks."""

import random
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event

from filelock import FileLock, Timeout

_PAUSE_SECONDS = 0.05


@contextmanager
def slot(folder: Path | None, name: str, count: int, stopped: Event) -> Iterator[None]:
    """Waits for a free one, or for `stopped`. The system frees a slot when its holder dies."""
    while folder and not stopped.is_set():
        for number in random.sample(range(count), count):
            try:
                held = FileLock(folder / f"{name}-{number}").acquire(timeout=0)
            except Timeout:
                continue
            with held:
                yield
            return
        stopped.wait(_PAUSE_SECONDS * (1 + random.random()))
    yield
