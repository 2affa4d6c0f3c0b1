"""What a test returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Detection:
    """`log10_p` is the result; `p_value` rounds to 0 below 1e-323."""

    log10_p: float
    scored_tokens: int
    test: str

    @property
    def p_value(self) -> float:
        return float(10.0**self.log10_p)


@dataclass(frozen=True)
class SpanDetection(Detection):
    """`token_ids[start:end]` is the passage most likely to be watermarked."""

    start: int
    end: int
