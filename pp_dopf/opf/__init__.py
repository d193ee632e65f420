"""The optimal power flow: its statement and its solvers."""
