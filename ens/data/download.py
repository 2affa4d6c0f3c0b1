"""Fetching pinned data files into the cache."""

import gzip
import hashlib
import http.client
import itertools
import logging
import os
import urllib.request
import zlib
from pathlib import Path
from typing import BinaryIO

from ens.errors import EnsError
from ens.files import cache_folder, digest, file_sha256, write_atomically

log = logging.getLogger(__name__)
_HUB = "https://huggingface.co"
_TIMEOUT_SECONDS = 30


def _folder(url: str, first_lines: int | None) -> Path:
    return cache_folder() / "datasets" / digest([url, first_lines])


def cached_file(url: str, first_lines: int | None) -> Path | None:
    """Cached files are named by their sha256, so a damaged one is not found."""
    files = sorted(_folder(url, first_lines).glob("[!.]*"))
    return next((path for path in files if path.name.startswith(file_sha256(path))), None)


def first_lines_of(stream: BinaryIO, count: int, compressed: bool) -> bytes:
    return b"".join(itertools.islice(gzip.GzipFile(fileobj=stream) if compressed else stream, count))


def fetch(url: str, sha256: str | None, first_lines: int | None = None) -> Path:
    """With `first_lines`, a gzipped file of JSON lines is streamed only that far."""
    cached = cached_file(url, first_lines)
    if cached and cached.name.startswith(sha256 or ""):
        return cached
    advice = "Connect and run again, or give a local copy with dataset.path=FILE or data_dir=FOLDER"
    address = url.replace(_HUB, os.environ.get("HF_ENDPOINT", _HUB), 1)
    if os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "true", "yes", "on") and address.startswith("https:"):
        raise EnsError(f"{url} is not cached, and HF_HUB_OFFLINE is set. {advice}")
    log.info("Downloading %s", address)
    try:
        with urllib.request.urlopen(address, timeout=_TIMEOUT_SECONDS) as response:
            content = first_lines_of(response, first_lines, compressed=True) if first_lines else response.read()
    except (OSError, EOFError, zlib.error, http.client.HTTPException) as error:
        raise EnsError(f"cannot download {address}: {error}. {advice}") from None
    found = hashlib.sha256(content).hexdigest()
    if sha256 and found != sha256:
        raise EnsError(f"the download of {address} does not match its sha256 and was discarded. {advice}")
    path = _folder(url, first_lines) / (found + (".jsonl" if first_lines else Path(url).suffix))
    write_atomically(path, content)
    return path
