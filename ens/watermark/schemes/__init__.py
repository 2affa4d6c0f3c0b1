"""The schemes. Every module of this package is imported, so a new file registers its scheme by itself."""

import pkgutil
from dataclasses import fields
from importlib import import_module
from typing import Any

from ens.errors import EnsError, require_choice
from ens.watermark.schemes.base import SCHEMES, Scheme

__all__ = ["SCHEMES", "Scheme", "make_scheme"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")


def make_scheme(name: str, parameters: dict[str, Any]) -> Scheme:
    require_choice("scheme", name, sorted(SCHEMES))
    known = [field.name for field in fields(SCHEMES[name]) if field.init]
    for parameter in parameters:
        if parameter not in known:
            raise EnsError(f"scheme {name} has no parameter {parameter!r}; its own are: {', '.join(known) or 'none'}")
    return SCHEMES[name](**parameters)
