"""The optimal power flow on the exact equations."""
