"""`ens detect`."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ens.api import Watermark
from ens.cli.models import model_for, require_tokenizer
from ens.data.columns import TEXT, Column
from ens.data.readers import list_files, read_rows, read_stdin
from ens.data.text_encoding import clean_text
from ens.detection.model_free import best_possible_log10_p
from ens.detection.result import Detection, SpanDetection, format_p_value
from ens.errors import EnsError, require_number
from ens.files import write_atomically
from ens.models.quick_tokenizer import load_quick_tokenizer, split_at
from ens.models.settings import ModelConfig
from ens.report.shading import MOST_SHADED_TOKENS, ShadedText, render_page, shade

SOME_INPUT_FAILED = 1
# Below this, even watermarked text usually passes unnoticed, so "no watermark" would mislead.
FEWEST_TOKENS = 25
MAX_TEXT_CHARACTERS = 64 << 20


def detect(arguments: Namespace) -> int:
    _check(arguments)
    watermark = Watermark.load(arguments.watermark)
    config = model_for(watermark, arguments)
    tokenizer = load_quick_tokenizer(config)
    require_tokenizer(watermark, tokenizer.fingerprint, config)
    test, failed = _test(watermark, config, arguments), False
    shaded: list[ShadedText] = []
    for name, text in _texts(arguments):
        if isinstance(text, EnsError):
            print(f"ens: error: {text}", file=sys.stderr)
            failed = True
            continue
        ids, starts = tokenizer.encode(text)
        found = test(ids)
        result = {"source": name, **_result(watermark, found, arguments.fpr, np.append(starts, len(text)))}
        print(json.dumps(result) if arguments.json else f"{_printable(name)}: {_sentence(result)}")
        if arguments.html:
            span = range(*result["span"]["tokens"]) if result.get("span") else range(0)
            pieces = split_at(text, starts[: MOST_SHADED_TOKENS + 1])
            shaded.append(
                shade(_printable(name), f"{_sentence(result)}.", pieces, watermark.evidence(ids).tolist(), span)
            )
    if arguments.html:
        write_atomically(arguments.html, render_page("base.html", title=f"Evidence of {watermark.label}", texts=shaded))
    return SOME_INPUT_FAILED if failed else 0


def _check(arguments: Namespace) -> None:
    require_number("--fpr", arguments.fpr, 0, 1, "()")
    if arguments.span and arguments.test != "mixture":
        raise EnsError("--span searches with the mixture test: leave out --test")
    if arguments.test != "model" and {arguments.prompt, arguments.temperature, arguments.repetition_penalty} != {None}:
        raise EnsError("--prompt, --repetition-penalty and --temperature are for --test model")
    # `--html essay.txt` is an easy slip, and must not cost the essay or the key.
    if arguments.html and arguments.html.suffix.lower() not in (".html", ".htm"):
        raise EnsError(f"--html takes the page to write, such as evidence.html, not {arguments.html}")
    if arguments.html and arguments.html.resolve() in (Path(name).resolve() for name in arguments.inputs):
        raise EnsError(f"--html would overwrite the input {arguments.html}")


def _test(watermark: Watermark, config: ModelConfig, arguments: Namespace) -> Callable[[np.ndarray], Detection]:
    if arguments.span:
        return watermark.find_span
    if arguments.test != "model":
        return partial(watermark.detect, test=arguments.test)
    from ens.models.loading import load_model

    model = load_model(config)
    prompt = model.encode_prompt(clean_text(arguments.prompt), 1)[0] if arguments.prompt else None
    given = arguments.repetition_penalty
    penalties = sorted({1.0, config.repetition_penalty}) if given is None else given
    return partial(
        watermark.detect,
        test="model",
        model=model.network,
        prompt_ids=prompt,
        temperature=arguments.temperature,
        repetition_penalty=penalties,
    )


def _texts(arguments: Namespace) -> Iterator[tuple[str, str | EnsError]]:
    """Each text with its name. What cannot be read comes as an error, and the rest goes on."""
    column = Column((arguments.column,)) if arguments.column else TEXT
    for name in arguments.inputs or ["-"]:
        try:
            paths = [None] if name == "-" else list_files(Path(name))
        except EnsError as error:
            yield name, error
            continue
        for path in paths:
            if path and path != Path(name) and path.resolve() == arguments.watermark.resolve():
                continue
            try:
                yield from _read(path, column, arguments.encoding)
            except EnsError as error:
                yield name, error


def _read(path: Path | None, column: Column, encoding: str | None) -> Iterator[tuple[str, str | EnsError]]:
    if path is None:
        texts = [("stdin", read_stdin(encoding))]
    else:
        texts = [(f"{path} {row.place}".rstrip(), row.values[0]) for row in read_rows(path, [column], encoding)]
    if not texts:
        raise EnsError(f"{path} holds no text")
    for name, text in texts:
        too_long = len(text) > MAX_TEXT_CHARACTERS
        yield name, EnsError(f"{name} is over the limit of {MAX_TEXT_CHARACTERS:,} characters") if too_long else text


def _result(watermark: Watermark, found: Detection, fpr: float, boundaries: np.ndarray) -> dict[str, Any]:
    threshold = np.log10(fpr)
    marked = bool(found.log10_p <= threshold)
    counting_test = found.test if found.test in ("paper", "exact") else "mixture"
    short = found.scored_tokens < FEWEST_TOKENS
    hopeless = short or best_possible_log10_p(watermark, min(found.scored_tokens, 4096), counting_test) > threshold
    result: dict[str, Any] = {
        "verdict": "watermarked" if marked else "too short to decide" if hopeless else "no watermark found",
        "watermarked": marked,
        "log10_p": found.log10_p,
        "p_value": found.p_value,
        "scored_tokens": found.scored_tokens,
        "tokens": len(boundaries) - 1,
        "test": found.test,
        "fpr": fpr,
    }
    if isinstance(found, SpanDetection):
        characters = boundaries[[found.start, found.end]].tolist()
        result["span"] = {"tokens": [found.start, found.end], "characters": characters} if marked else None
    return result


def _sentence(result: dict[str, Any]) -> str:
    where = ", characters {} to {}".format(*result["span"]["characters"]) if result.get("span") else ""
    return (
        f"{result['verdict']}{where} (p = {format_p_value(result['log10_p'])}, {result['scored_tokens']} tokens "
        f"scored, {result['test']} test, FPR {result['fpr']:g})"
    )


def _printable(name: str) -> str:
    return "".join(symbol if symbol.isprintable() else "?" for symbol in name)
