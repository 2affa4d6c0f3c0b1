"""Measures of text quality and diversity."""
