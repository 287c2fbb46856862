"""What is jackknifed, bound to its sample: a built-in statistic, a function or a model."""
