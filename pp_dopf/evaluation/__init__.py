"""Baselines, metrics and stress tests."""
