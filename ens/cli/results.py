"""`ens render`, `ens verify`, `ens report` and `ens pack`."""

from argparse import Namespace

from ens.report.folder import rebuild
from ens.report.packing import pack as pack_folder
from ens.report.page import write_page
from ens.report.verify import verify as verify_folder


def render(arguments: Namespace) -> None:
    print(*rebuild(arguments.folder), sep="\n")


def verify(arguments: Namespace) -> None:
    print(verify_folder(arguments.folder))


def report(arguments: Namespace) -> None:
    print(write_page(arguments.folder))


def pack(arguments: Namespace) -> None:
    pack_folder(arguments.folder, arguments.copy, arguments.traces)
    size = sum(path.stat().st_size for path in arguments.copy.rglob("*") if path.is_file())
    print(f"{arguments.copy} holds {size / 1e6:.1f} MB.")
