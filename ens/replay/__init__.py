"""Replay: one unwatermarked text serves every unbiased method.

Under a random key, marked text has the law of unmarked text. So the text may come first, and its key be drawn
afterwards from the key's posterior. The pair has the law of real generation with a fresh key for each text.
"""

# Raise this when the same trace and seed would give other keys.
VERSION = 1
