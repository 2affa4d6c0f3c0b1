"""Text that no watermark touched: the user's corpus, and two that come with Python."""

import platform
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ens.data.readers import TEXT, Column, list_files, read_rows
from ens.errors import EnsError
from ens.files import digest

# Human answers in question sets, and the English side of parallel text.
_CORPUS_TEXT = Column((*TEXT.names, "en", "translation.en"))


@dataclass(frozen=True)
class Corpus:
    label: str
    documents: list[str]

    @property
    def identity(self) -> dict[str, str]:
        return {"label": self.label, "content": digest(self.documents)}


def human_corpus(paths: Sequence[str], column: str | None = None) -> Corpus:
    """The named files and folders or, with none, the prose of Python's language reference."""
    if not paths:
        from pydoc_data.topics import topics

        return Corpus(f"Python {platform.python_version()} language reference", sorted(set(topics.values())))
    files = [file for path in paths for file in list_files(Path(path).expanduser())]
    wanted = Column((column,)) if column else _CORPUS_TEXT
    documents = [row.values[0] for file in files for row in read_rows(file, [wanted]) if row.values[0]]
    if not documents:
        raise EnsError(f"the corpus {', '.join(paths)} holds no text")
    more = f" and {len(files) - 4} more" if len(files) > 4 else ""
    return Corpus(" + ".join(file.stem for file in files[:4]) + more, documents)


def source_code_corpus() -> Corpus:
    """Repetitive text: the top-level modules of the standard library."""
    files = sorted(Path(sysconfig.get_path("stdlib")).glob("[a-z]*.py"))
    documents = [file.read_text(encoding="utf-8", errors="replace") for file in files]
    return Corpus(f"Python {platform.python_version()} standard library", documents)
