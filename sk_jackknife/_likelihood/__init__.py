"""What a generalised linear model minimises, and whether that has a minimum."""
