"""`ens render`, `ens verify` and `ens report`."""

from argparse import Namespace

from ens.report.folder import rebuild
from ens.report.page import write_page
from ens.report.verify import verify as verify_folder


def render(arguments: Namespace) -> None:
    print(*rebuild(arguments.folder), sep="\n")


def verify(arguments: Namespace) -> None:
    print(verify_folder(arguments.folder))


def report(arguments: Namespace) -> None:
    print(write_page(arguments.folder))
