"""Finding, fetching and loading models and tokenizers."""
