"""`ens keygen`."""

import os
import secrets
from argparse import Namespace

from ens.api import Watermark
from ens.cli.models import model_config, shipped_settings
from ens.errors import EnsError
from ens.models.quick_tokenizer import load_quick_tokenizer
from ens.models.settings import DEFAULT_MODEL
from ens.watermark.keyfile import TokenizerIdentity, name_taken

_SETTINGS = ("n", "context", "context_width", "strength", "alpha", "channels", "correlation", "gamma", "delta")


def keygen(arguments: Namespace) -> None:
    given = {key: getattr(arguments, key) for key in _SETTINGS if getattr(arguments, key) is not None}
    if arguments.preset and arguments.scheme:
        raise EnsError("a preset chooses its own scheme: give --preset or --scheme, not both")
    name = arguments.preset or arguments.scheme or "mcmark"
    settings = {**(shipped_settings("method", name) or {}), **given, **({} if arguments.preset else {"scheme": name})}
    watermark = Watermark(key=secrets.token_bytes(32), **settings)
    if os.path.lexists(arguments.path):  # Before the tokenizer, which may need a download.
        raise name_taken(arguments.path)
    model = model_config(arguments.model or DEFAULT_MODEL, arguments.trust_remote_code)
    watermark.tokenizer = TokenizerIdentity(model.source, load_quick_tokenizer(model).fingerprint)
    watermark.save(arguments.path)
    print(f"Wrote {arguments.path}: {watermark.label} for {model.label}. Keep it secret, and keep a copy.")
    if watermark.stack.scheme.name == "gumbel" and not watermark.stack.scheme.noise:
        print("It tends to give one prompt the same answer again. If that matters, use --preset diverse.")
