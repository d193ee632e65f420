"""Living with policies: evaluation on new data, stress tests and retraining."""
