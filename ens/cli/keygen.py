"""`ens keygen`."""

import os
import secrets
from argparse import Namespace

from ens.api import Watermark
from ens.cli.models import model_config, shipped_settings
from ens.models.quick_tokenizer import load_quick_tokenizer
from ens.models.settings import DEFAULT_MODEL
from ens.watermark.keyfile import TokenizerIdentity, name_taken

_SETTINGS = ("n", "context_width", "strength", "alpha", "channels", "gamma", "delta")


def keygen(arguments: Namespace) -> None:
    given = {key: getattr(arguments, key) for key in _SETTINGS if getattr(arguments, key) is not None}
    settings = {**(shipped_settings("method", arguments.scheme) or {}), **given, "scheme": arguments.scheme}
    watermark = Watermark(key=secrets.token_bytes(32), **settings)
    if os.path.lexists(arguments.path):  # Before the tokenizer, which may need a download.
        raise name_taken(arguments.path)
    model = model_config(arguments.model or DEFAULT_MODEL, arguments.trust_remote_code)
    watermark.tokenizer = TokenizerIdentity(model.source, load_quick_tokenizer(model).fingerprint)
    watermark.save(arguments.path)
    print(f"Wrote {arguments.path}: {watermark.label} for {model.label}. Keep it secret, and keep a copy.")
