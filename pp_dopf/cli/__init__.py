"""The pp-dopf command."""
