"""Setting up the process of an `ens` command, and wording its failures. A program that imports ENS is left alone."""

import errno
import io
import logging
import os
import sys

from ens.generation.heap import keep_freed_memory


def prepare_process() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A narrow code page must not cost the result.
    logger = logging.getLogger("ens")
    logger.handlers = [logging.StreamHandler()]
    logger.setLevel(logging.INFO)
    logger.propagate = False
    os.environ.setdefault("TRANSFORMERS_VERBOSITY", "error")
    os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "0" if sys.stderr.isatty() else "1")
    # Some of torch's CUDA kernels are compiled on first use, and fail where there is no gcc or Python.h.
    os.environ.setdefault("TORCH_DISABLE_NATIVE_JIT", "1")
    os.environ.setdefault("HF_DATASETS_DISABLE_PROGRESS_BARS", os.environ["HF_HUB_DISABLE_PROGRESS_BARS"])
    keep_freed_memory()


def describe_failure(error: Exception) -> str:
    if not isinstance(error, OSError) or error.errno is None:
        return str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return f"the disk is full, writing {error.filename}. Finished work is stored: free some space and run again"
    return f"{error.strerror}: {error.filename}" if error.filename else str(error.strerror)
