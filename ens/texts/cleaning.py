"""What all input goes through. A stray byte-order mark or CRLF would change the tokens and erase evidence."""

import re


def clean_text(text: str) -> str:
    # JSON escapes can hold half of a surrogate pair, which no tokenizer takes.
    whole = re.sub("[\ud800-\udfff]", "\ufffd", text)
    # Web pages and word processors turn spaces into no-break ones, which changes every word's tokens.
    return re.sub(r"\r+\n|\r", "\n", whole.replace("\ufeff", "").replace("\xa0", " "))
