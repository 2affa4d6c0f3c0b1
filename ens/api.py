"""`Watermark`, the public face: marking, detection and the adapters in one object."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ens.detection import model_free, span
from ens.detection.result import Detection, SpanDetection
from ens.errors import EnsError
from ens.watermark.marker import Marker
from ens.watermark.points import DEFAULT_POINTS
from ens.watermark.tokens import TokenIds, as_token_array

if TYPE_CHECKING:
    from ens.integrations.transformers import WatermarkingConfig


class Watermark(Marker):
    """An ensemble of `n` independently keyed layers of one scheme.

    Schemes and their parameters: dipmark (alpha), gamma, mcmark (channels), synthid, gumbel, kgw (gamma, delta).
    Each layer is mixed with its input by `strength`, and keyed by the previous `context_width` tokens.
    """

    def for_transformers(self, shortlist: int | None = DEFAULT_POINTS) -> WatermarkingConfig:
        """For `model.generate(..., do_sample=True, watermarking_config=...)`. `shortlist` is as in `sample`."""
        from ens.integrations.transformers import WatermarkingConfig

        return WatermarkingConfig(self, shortlist)

    def detect(
        self,
        token_ids: TokenIds,
        test: str = "mixture",
        *,
        model: Any = None,
        prompt_ids: TokenIds | None = None,
        temperature: float | None = None,
        repetition_penalty: float | Sequence[float] = 1.0,
    ) -> Detection:
        """Test the generated ids, without the prompt. Tests: mixture, exact, paper, model.

        The `model` test takes a causal transformers model and, if they are known, the prompt and the temperature. It
        needs the `repetition_penalty` that the generated tokens were under; given several, it averages over them.
        """
        tokens = as_token_array(token_ids)
        if test == "model":
            from ens.detection.model_based import detect_with_model

            prompt = None if prompt_ids is None else as_token_array(prompt_ids, "prompt_ids")
            penalties = np.ravel(repetition_penalty).tolist() or [1.0]
            return detect_with_model(self, tokens, [len(tokens)], model, prompt, temperature, penalties)[0]
        if model is not None or prompt_ids is not None or temperature is not None or repetition_penalty != 1:
            raise EnsError("model, prompt_ids, temperature and repetition_penalty are for test='model' only")
        return model_free.detect_prefixes(self, tokens, [len(tokens)], test)[0]

    def find_span(self, token_ids: TokenIds) -> SpanDetection:
        """Search a longer text for a watermarked passage. The p-value allows for the search."""
        return span.find_span(self, as_token_array(token_ids))

    def evidence(self, token_ids: TokenIds) -> np.ndarray:
        """Each token's log-likelihood ratio under the `mixture` test, float [T]; NaN where it is not scored."""
        return model_free.token_evidence(self, as_token_array(token_ids))
