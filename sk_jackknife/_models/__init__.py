"""A model or function bound to its sample."""
