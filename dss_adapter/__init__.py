"""OpenDSS circuits for pp-dopf."""
