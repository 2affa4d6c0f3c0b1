"""The detection tests and their null laws."""

# Raise a test's version when its p-values change, so that stored scores are not reused.
VERSIONS = {
    "paper": 1,
    "exact": 1,
    "mixture": 1,
    "model": 1,
    "model_with_prompt": 1,
    "span": 1,
    "weighted": 1,
    "weighted_with_prompt": 1,
}
