"""`ens fetch`."""

from argparse import Namespace

from ens.cli.models import model_config
from ens.models.sources import download_model


def fetch(arguments: Namespace) -> None:
    if len(arguments.overrides) == 1 and "=" not in arguments.overrides[0]:
        print(download_model(model_config(arguments.overrides[0], False)))
        return
    from ens.cli.planning import Request
    from ens.harness.fetching import fetch_all
    from ens.harness.pinning import pinned

    for line in fetch_all(pinned(Request.of(arguments).plans())):
        print(line, flush=True)
