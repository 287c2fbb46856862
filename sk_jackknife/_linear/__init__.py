"""Fast paths for models with a linear predictor: from the fitted model to its solver and back."""
