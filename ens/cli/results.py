"""`ens render`, `ens verify` and `ens report`."""

from argparse import Namespace

from ens.report import folder


def render(arguments: Namespace) -> None:
    print(*folder.rebuild(arguments.folder), sep="\n")


def verify(arguments: Namespace) -> None:
    print(folder.verify(arguments.folder))


def report(arguments: Namespace) -> None:
    print(folder.write_page(arguments.folder))
