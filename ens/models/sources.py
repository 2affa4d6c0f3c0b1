"""Where a model's files are, and exactly which ones they are."""

import re
from functools import cache
from pathlib import Path

from ens.errors import EnsError
from ens.files import digest, remembered_sha256
from ens.models.converted import is_intact
from ens.models.gguf import gguf_folder, gguf_sha256, is_gguf
from ens.models.hub import refusal
from ens.models.settings import ModelConfig
from ens.models.wheels import WHEELS, wheel_folder

_MODEL_FILES = {".json", ".safetensors", ".bin", ".model", ".txt", ".jinja", ".py"}
_SMALL_FILES = _MODEL_FILES - {".safetensors", ".bin"} | {".spm", ".tiktoken"}
_WEIGHTS = (r"model(-\d+-of-\d+)?\.safetensors", r"pytorch_model(-\d+-of-\d+)?\.bin")


def is_on_hub(source: str) -> bool:
    local = source in WHEELS or source.startswith((".", "/", "~")) or is_gguf(source) or Path(source).exists()
    return not local


def local_folder(source: str) -> Path | None:
    if source in WHEELS:
        return wheel_folder(WHEELS[source])
    path = Path(source).expanduser()
    if path.is_dir():
        return path
    if is_gguf(source):
        return gguf_folder(path)
    if not is_on_hub(source):
        raise EnsError(f"the model {source} is not a folder")
    return None


def pretrained_arguments(config: ModelConfig) -> dict[str, object]:
    """For any `from_pretrained`."""
    folder = local_folder(config.source)
    return {
        "pretrained_model_name_or_path": str(folder or config.source),
        "revision": None if folder else hub_commit(config.source, config.revision),
        "trust_remote_code": config.trust_remote_code,
    }


def content_id(config: ModelConfig) -> str:
    """Changes whenever the weights or the tokenizer do. Downloads no weights."""
    if config.source in WHEELS:
        return WHEELS[config.source].sha256
    if is_gguf(config.source):
        return gguf_sha256(Path(config.source).expanduser())
    folder = local_folder(config.source)
    if folder is None:
        return f"{config.source}@{hub_commit(config.source, config.revision)}"
    if not (folder / "config.json").is_file():
        raise EnsError(f"{folder} is not a transformers model folder: it has no config.json")
    files = [path for path in folder.iterdir() if path.suffix in _MODEL_FILES and path.is_file()]
    return digest({path.name: remembered_sha256(path) for path in files})


def has_weights(config: ModelConfig) -> bool:
    """Whether loading needs no large download."""
    if config.source in WHEELS:
        return is_intact(WHEELS[config.source].folder)
    if not is_on_hub(config.source):
        return True
    from huggingface_hub import try_to_load_from_cache

    try:
        cached = try_to_load_from_cache(config.source, "config.json", revision=config.revision)
    except ValueError:
        return False
    return isinstance(cached, str) and any(p.suffix in (".safetensors", ".bin") for p in Path(cached).parent.iterdir())


def model_identity(config: ModelConfig) -> dict[str, object]:
    """All about a model that decides its outputs."""
    from ens.models.hardware import choose_device, choose_dtype

    prompting = ("chat", "max_prompt_tokens", "source_language", "target_language")
    hardware = {"device": choose_device(config).type, "dtype": choose_dtype(config)}
    return {"content": content_id(config), **hardware, **{key: getattr(config, key) for key in prompting}}


def download_model(config: ModelConfig, weights: bool = True) -> Path:
    """The folder of all that loading the model, or only its tokenizer, reads."""
    if folder := local_folder(config.source):
        return folder
    import httpx2
    from huggingface_hub import errors, list_repo_files, snapshot_download

    commit = hub_commit(config.source, config.revision)
    try:
        names = [name for name in list_repo_files(config.source, revision=commit) if "/" not in name]
        # Repositories hold their weights in several forms, of which transformers reads the first that it finds.
        forms = [[name for name in names if re.fullmatch(form, name)] for form in _WEIGHTS] if weights else []
        wanted = [name for name in names if Path(name).suffix in _SMALL_FILES] + next(filter(None, forms), [])
        return Path(snapshot_download(config.source, revision=commit, allow_patterns=wanted))
    except (OSError, errors.HfHubHTTPError, httpx2.HTTPError) as error:
        raise EnsError(f"cannot download {config.source}: {str(error).splitlines()[0]}") from None


def model_folder(config: ModelConfig) -> Path:
    """`download_model`, which needs no network if the model is there already."""
    if is_on_hub(config.source) and has_weights(config):
        from huggingface_hub import try_to_load_from_cache

        return Path(str(try_to_load_from_cache(config.source, "config.json", revision=config.revision))).parent
    return download_model(config)


def fetch_model(name: str) -> Path:
    """A folder that transformers can load, for `smollm2`, a GGUF file or a hub id."""
    return model_folder(ModelConfig(name))


@cache
def hub_commit(repository: str, revision: str | None) -> str:
    return resolve_commit(repository, revision)


def resolve_commit(repository: str, revision: str | None) -> str:
    """Fetches config.json alone, which proves access and names the commit."""
    from huggingface_hub import errors, hf_hub_download

    try:
        return Path(hf_hub_download(repository, "config.json", revision=revision)).parent.name
    except errors.RemoteEntryNotFoundError:
        advice = "it has no config.json, so it is not a transformers model"
    except (OSError, errors.HFValidationError) as error:
        advice = refusal(error, revision, "model", "licence") or (
            "the hub is unreachable (or HF_HUB_OFFLINE is set) and it is not cached. "
            "Connect, or give a folder that holds it, or use the model smollm2, which needs no hub"
        )
    raise EnsError(f"cannot get the model {repository}: {advice}")
