"""The hub commits that a results folder uses. Following `main` would orphan its work at every upstream edit."""

import re
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from ens.errors import EnsError, require_format
from ens.store.shelves import read_json, write_json

VERSION = 1
FILE = "revisions.json"
_COMMIT = "[0-9a-f]{40}"


class Revisions:
    """`update` moves each repository that is asked for to its latest commit. Without `write`, nothing is stored."""

    def __init__(self, out: Path, update: bool, write: bool) -> None:
        self._path, self._update, self._write = out / "store" / FILE, update, write
        self._known: dict[str, str | None] = {}

    def commit(self, repository: str, revision: str | None, resolve: Callable[[], str]) -> str | None:
        """Or `revision` itself if the hub gives no answer, which the preflight then explains."""
        if revision and re.fullmatch(_COMMIT, revision):
            return revision
        name = f"{repository}@{revision or 'main'}"
        if name not in self._known:
            held = None if self._update else self._read().get(name)
            self._known[name] = held or self._first_use(name, repository if not revision else None, resolve)
        return self._known[name] or revision

    def _first_use(self, name: str, repository: str | None, resolve: Callable[[], str]) -> str | None:
        try:
            commit = (repository and not self._update and self._in_shelves(repository)) or resolve()
        except EnsError:
            if self._update:
                raise
            return None
        if not self._write:
            return commit
        (locks := self._path.parent / "locks").mkdir(parents=True, exist_ok=True)
        with FileLock(locks / "revisions"):
            held = self._read()
            held[name] = commit if self._update else held.get(name, commit)  # Another worker may have come first.
            write_json(self._path, {"format": "ens-revisions", "version": VERSION, "commits": held})
        return held[name]

    def _read(self) -> dict[str, str]:
        if not self._path.exists():
            return {}
        content = read_json(self._path)
        require_format(str(self._path), isinstance(content, dict) and content.get("version"), VERSION)
        commits = content.get("commits")
        if not isinstance(commits, dict) or not all(re.fullmatch(_COMMIT, str(x)) for x in commits.values()):
            raise EnsError(f"{self._path} is damaged: each of its commits must be 40 hex digits")
        return commits

    def _in_shelves(self, repository: str) -> str | None:
        """Version 0.1.0 kept no list, but its shelves name their commits. The latest is the one in use."""
        files = sorted(self._path.parent.glob("*/*/settings.json"), key=lambda path: -path.stat().st_mtime)
        found = (re.search(f'"{re.escape(repository)}@({_COMMIT})"', x.read_text("utf-8", "replace")) for x in files)
        return next((match[1] for match in found if match), None)
