"""Prompt sets, and the reading of users' files."""
