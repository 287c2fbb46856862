"""The one refit loop, and the probes that check its replicates."""
