"""From shifts to bias, variance, intervals, tables and warnings."""
