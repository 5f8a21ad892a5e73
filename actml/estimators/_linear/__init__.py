"""What every estimator with a linear predictor is built from."""
