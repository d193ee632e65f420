"""The network and its scenarios, free of any simulator."""
