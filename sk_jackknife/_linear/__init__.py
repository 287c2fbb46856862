"""Fast paths for models with a linear predictor."""
