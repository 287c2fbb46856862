"""Factors, downdates and likelihoods, on plain arrays."""
