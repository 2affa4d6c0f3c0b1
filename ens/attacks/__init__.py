"""The attacks. Every module of this package is imported, so a new file registers its attack by itself."""

import pkgutil
from importlib import import_module

from ens.attacks.base import ATTACKS, Attack

__all__ = ["ATTACKS", "Attack"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
