"""From meter files to scenarios."""
