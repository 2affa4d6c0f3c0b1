"""A stack of layers and a key."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ens.errors import EnsError, require_choice
from ens.watermark import keyed
from ens.watermark.contexts import DEFAULT_WIDTHS, FIXED, ContextRule
from ens.watermark.kernels import are_distributions
from ens.watermark.keyfile import KeyFile, TokenizerIdentity, read_key_file, write_key_file
from ens.watermark.points import DEFAULT_POINTS, require_points
from ens.watermark.schemes import make_scheme
from ens.watermark.stack import Stack
from ens.watermark.stepping import mark_rows, mark_supports
from ens.watermark.supports import NotADistribution
from ens.watermark.tokens import TokenIds, as_token_array

if TYPE_CHECKING:
    from torch import Generator, Tensor


_rule = cache(ContextRule)


class Marker:
    """All that marking needs. `ens.Watermark` adds detection, and documents the arguments."""

    context = FIXED  # A pickle from 0.1.0 has none.

    def __init__(
        self,
        scheme: str,
        key: str | bytes,
        n: int = 1,
        *,
        context: str = FIXED,
        context_width: int | None = None,
        strength: float = 1.0,
        tokenizer: TokenizerIdentity | None = None,
        **parameters: Any,
    ) -> None:
        if not isinstance(key, str | bytes) or not key:
            raise EnsError("key must be a non-empty str or bytes")
        require_choice("context", context, DEFAULT_WIDTHS)
        rule = ContextRule(context, DEFAULT_WIDTHS[context] if context_width is None else context_width)
        checked = Stack(make_scheme(scheme, parameters), n, strength)
        self.stack = Stack(checked.scheme, int(n), float(strength))
        self.context, self.context_width = context, int(rule.width)
        self.tokenizer = tokenizer
        self._secret = key.encode(errors="surrogatepass") if isinstance(key, str) else key
        self._key = keyed.derive_key(self._secret)

    @property
    def rule(self) -> ContextRule:
        return _rule(self.context, self.context_width)

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that, with the key, make this watermark again."""
        stack = self.stack
        common: dict[str, Any] = {"n": stack.n, "context_width": self.context_width, "strength": stack.strength}
        # Left out when fixed, so that key files and store addresses from before the setting stay as they are.
        common |= {} if self.context == FIXED else {"context": self.context}
        return {"scheme": stack.scheme.name, **stack.scheme.parameters(), **common}

    @property
    def label(self) -> str:
        """The method's name in tables, such as `ENS-MCMark(l=20,n=3)`."""
        title, arguments = self.stack.scheme.label_parts(self.stack.n)
        if self.stack.strength != 1:
            arguments["strength"] = self.stack.strength
        if self.context != FIXED:
            arguments["context"] = self.context
        if self.context_width != DEFAULT_WIDTHS[self.context]:
            arguments["context_width"] = self.context_width
        listed = ",".join(f"{name}={x if isinstance(x, str) else format(x, 'g')}" for name, x in arguments.items())
        return f"{title}({listed})" if listed else title

    def __repr__(self) -> str:
        return f"<Watermark {self.label}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Marker) and (self._secret, self.settings) == (other._secret, other.settings)

    def __hash__(self) -> int:
        return hash(self.label)

    def seeds(self, contexts: np.ndarray) -> np.ndarray:
        """int [B, context_width] -> uint64 [B, streams]. Seeds reveal their contexts' marks: keep them secret."""
        windows = as_token_array(contexts, "contexts", dimensions=2)
        if not self.rule.shortest <= windows.shape[1] <= self.context_width:
            least = "" if self.rule.shortest == self.context_width else f"{self.rule.shortest} to "
            raise EnsError(f"contexts must have {least}{self.context_width} columns, not {windows.shape[1]}")
        return self.step_seeds(windows)

    def step_seeds(self, contexts: np.ndarray) -> np.ndarray:
        """`seeds` for the contexts that `rule` gives, unchecked."""
        return keyed.context_seeds(self._key, contexts, self.stack.streams)

    def step_uniforms(self, contexts: np.ndarray, tokens: np.ndarray) -> np.ndarray:
        """What a detector reads of a token, int64 [P], after each of those contexts: float64 [P, n]."""
        return self.stack.uniforms(self.step_seeds(contexts), tokens)

    def reweight(self, probs: Tensor, contexts: Tensor | np.ndarray | Sequence[Sequence[int]]) -> Tensor:
        """float [B, V], int [B, context_width] -> new float [B, V], in float32 or wider. Keeps no history."""
        import torch

        probs = _as_batch(probs)
        windows = as_token_array(contexts, "contexts", dimensions=2)
        if len(windows) != len(probs) or not self.rule.shortest <= windows.shape[1] <= self.context_width:
            raise EnsError(f"contexts must have shape {[len(probs), self.context_width]}, not {list(windows.shape)}")
        result = _checked_copy(probs)
        self.stack.reweight_rows(torch.from_numpy(result), np.arange(len(result)), self.seeds(windows))
        return torch.from_numpy(result).to(probs.device)

    def mark_step(self, probs: Any, rows: TokenIds, generated: TokenIds) -> None:
        """One step of Algorithm 1, in place on `probs[rows]`, given those rows' tokens so far, int [R, T]."""
        import torch

        batch, chosen = _as_batch(probs), as_token_array(rows, "rows")
        if chosen.max(initial=-1) >= len(batch) or len(np.unique(chosen)) < len(chosen):
            raise EnsError(f"rows must be distinct, and below {len(batch)}, the number of rows in probs")
        if not len(chosen):
            return
        history = as_token_array(generated, "generated", dimensions=2)
        if len(history) != len(chosen):
            raise EnsError(f"generated must have shape [{len(chosen)}, tokens so far], not {list(history.shape)}")
        if not _is_writable(probs):
            raise EnsError("probs is changed in place, so it must be writable, with no rows that share memory")
        marked = _checked_copy(batch, chosen)
        fresh = mark_rows(self, torch.from_numpy(marked), np.arange(len(chosen)), history)
        for row, values in zip(chosen[fresh].tolist(), marked[fresh], strict=True):
            if isinstance(probs, torch.Tensor):
                _write_row(batch, row, values)
            else:
                probs[row][:] = values.tolist() if isinstance(probs[row], list) else values

    def sample(
        self,
        probs: Tensor,
        generated: TokenIds,
        *,
        generator: Generator | None = None,
        shortlist: int | None = DEFAULT_POINTS,
    ) -> Tensor:
        """One step of Algorithm 1: float [B, V] on any device, the tokens so far, int [B, T] -> int64 [B].

        The watermark acts on an unbiased shortlist of `shortlist` points. With None, or for a biased scheme, it acts
        on the whole vocabulary. `generator` gives the randomness that does not come from the key.
        """
        import torch

        from ens.watermark.device import beside
        from ens.watermark.shortlist import shortlists

        require_points(shortlist)
        probs = _as_batch(probs)
        if generator is not None and not isinstance(generator, torch.Generator):
            raise EnsError(f"generator must be a torch.Generator, not {type(generator).__name__}")
        # On a device, they come to the host with the shortlists.
        away = isinstance(generated, torch.Tensor) and not generated.is_cpu and generated.device == probs.device
        away = away and generated.dtype == torch.int64
        if not away:
            generated = as_token_array(generated, "generated", dimensions=2)
        if generated.ndim != 2 or len(generated) != len(probs):
            raise EnsError(f"generated must have shape [{len(probs)}, tokens so far], not {list(generated.shape)}")
        (offsets, uniforms), rows = _uniforms(len(probs), generator), np.arange(len(probs))
        whole = rows[:0] if shortlist and self.stack.scheme.unbiased else rows
        supports, (history, picks) = shortlists(
            probs.float(), offsets, shortlist or 0, whole, [generated, uniforms], check_signs=True
        )
        history = as_token_array(history, "generated", dimensions=2) if away else history
        mark_supports(self, supports, rows, history, picks)
        return beside(probs, supports.draw(picks))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a key file that only its owner can read. Never overwrites another key."""
        if Path(path).is_file() and self._is_saved_at(path):
            return
        if Path(path).is_file() and not Path(path).stat().st_size:
            Path(path).unlink()  # Such as a fresh temporary file: it holds no key to lose.
        write_key_file(Path(path), KeyFile(self._secret, self.settings, self.tokenizer))

    def _is_saved_at(self, path: str | PathLike[str]) -> bool:
        try:
            saved = self.load(path)
        except EnsError:
            return False
        return saved == self and saved.tokenizer == self.tokenizer

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        stored = read_key_file(Path(path))
        try:
            loaded = cls(key=stored.secret, tokenizer=stored.tokenizer, **stored.settings)
        except (EnsError, TypeError) as error:
            raise EnsError(f"the key file {path} has bad settings: {error}") from None
        # A default in place of a lost setting would read as "no watermark".
        if missing := loaded.settings.keys() - {name for name, x in stored.settings.items() if x is not None}:
            raise EnsError(f"the key file {path} is damaged: it lacks {', '.join(sorted(missing))}")
        return loaded


def _as_batch(probs: Any) -> Tensor:
    import torch

    try:
        batch = torch.as_tensor(np.array(probs) if isinstance(probs, np.ndarray) else probs)
    except (TypeError, ValueError, RuntimeError) as error:
        raise EnsError(f"probs must be a float tensor: {error}") from None
    if batch.ndim != 2 or not batch.shape[1] or not batch.is_floating_point():
        raise EnsError(f"probs must be float [batch, vocabulary], not {batch.dtype} {list(batch.shape)}")
    return batch.detach() if batch.requires_grad else batch


def _checked_copy(probs: Tensor, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    """On the host, in float32 or wider. numpy makes the copy, as torch's threads would hang in a forked child."""
    import torch

    result = np.array(probs.cpu().to(torch.promote_types(probs.dtype, torch.float32)).numpy()[rows], order="C")
    if not are_distributions(result):
        raise NotADistribution
    return result


def _is_writable(probs: Any) -> bool:
    if isinstance(probs, np.ndarray):
        return bool(probs.flags.writeable)
    if hasattr(probs, "stride"):
        return all(stride or size == 1 for stride, size in zip(probs.stride(), probs.shape, strict=True))
    return all(isinstance(row, list | np.ndarray) for row in probs) and len(set(map(id, probs))) == len(probs)


def _write_row(probs: Tensor, row: int, values: np.ndarray) -> None:
    import torch

    if probs.is_cpu and probs.dtype in (torch.float32, torch.float64):
        probs.numpy()[row] = values
    else:
        with torch.inference_mode(probs.is_inference()):
            probs[row] = torch.from_numpy(values).to(probs.device, probs.dtype)


def _uniforms(rows: int, generator: Generator | None) -> Tensor | np.ndarray:
    """float64 [2, rows], on the generator's device."""
    import torch

    device = generator.device if generator else torch.device("cpu")
    if device.type == "mps":  # It has no float64.
        return torch.rand(2, rows, generator=generator, device=device).cpu().double()
    values = torch.rand(2, rows, generator=generator, dtype=torch.float64, device=device)
    return values.numpy() if values.is_cpu else values
