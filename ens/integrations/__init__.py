"""The watermark inside other libraries' decoding loops."""
