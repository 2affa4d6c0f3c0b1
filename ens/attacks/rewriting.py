"""What attacks by a language model share: the instructions, and how a reply is judged."""

import re

from ens.attacks.base import Outcome, outcome_of

PARAPHRASE = "Rephrase the following text in your own words. Keep its meaning and length. Reply with the new text only."
TRANSLATE = "Translate the following text from {} to {}. Reply with the translation only."
_REFUSAL = re.compile(
    r"\W*(I['’]m sorry|I am sorry|Sorry|I apologi[sz]e|I can['’]?t|I cannot|I['’]m unable|Je suis désolé|Désolé)", re.I
)


def reply_limit(source_tokens: int) -> int:
    """Room for a translation, which takes more tokens than English."""
    return 2 * source_tokens + 64


def judge_reply(reply: str, source: str, cut_off: bool) -> Outcome:
    if cut_off:
        return Outcome(reply, "cut_off")
    # Most refusals come as an ordinary reply: a short apology.
    if _REFUSAL.match(reply) and len(reply) < max(len(source) / 2, 80) and not _REFUSAL.match(source):
        return Outcome(reply, "refused")
    return outcome_of(reply.strip())
