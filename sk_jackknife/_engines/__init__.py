"""Engines turn a target and its deletions into an estimate and shifts."""
