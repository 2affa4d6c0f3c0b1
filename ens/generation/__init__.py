"""Model loading and the decoding loop."""
