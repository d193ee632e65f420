"""Mutual information, and the choice of communication links."""
