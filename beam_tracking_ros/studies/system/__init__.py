"""The shipped estimators, on real recordings and simulated drives."""
