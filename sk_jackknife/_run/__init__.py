"""Choosing an engine, and running it."""
