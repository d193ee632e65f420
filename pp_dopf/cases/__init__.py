"""The three cases of Dobbe et al., on stand-in data."""
