"""The released import path of `local_folder`."""

from ens.models.sources import local_folder

__all__ = ["local_folder"]
