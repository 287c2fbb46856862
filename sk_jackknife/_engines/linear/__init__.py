"""Fast paths for models with a linear predictor, bare or behind a StandardScaler."""
