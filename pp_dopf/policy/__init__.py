"""Local rules: their inputs, their fit, their tuning and their file."""
