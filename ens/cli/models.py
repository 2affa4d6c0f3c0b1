"""What `--model` means."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from ens.api import Watermark
from ens.errors import EnsError
from ens.files import shipped_folder
from ens.models.gguf import is_gguf
from ens.models.settings import ModelConfig


def shipped_settings(group: str, name: str) -> dict[str, Any] | None:
    files = {path.stem: path for path in (shipped_folder("configs") / group).glob("*.yaml")}
    return yaml.safe_load(files[name].read_text()) if name in files else None


def model_config(name: str, trust_remote_code: bool) -> ModelConfig:
    path = Path(name).expanduser()
    source = path.resolve() if path.is_dir() else path.absolute() if is_gguf(name) else name
    settings = shipped_settings("model", name) or {"source": str(source)}
    return ModelConfig(**settings, trust_remote_code=trust_remote_code)


def model_for(watermark: Watermark, arguments: Namespace) -> ModelConfig:
    name = arguments.model or (watermark.tokenizer and watermark.tokenizer.model)
    if not name:
        raise EnsError(f"{arguments.watermark} names no tokenizer: say which model wrote the text, with --model")
    return model_config(name, arguments.trust_remote_code)


def require_tokenizer(watermark: Watermark, fingerprint: str, model: ModelConfig) -> None:
    if watermark.tokenizer and watermark.tokenizer.fingerprint != fingerprint:
        raise EnsError(watermark.tokenizer.mismatch(model.source))
