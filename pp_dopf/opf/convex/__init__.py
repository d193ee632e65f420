"""The convex models of the optimal power flow, in cvxpy on Clarabel."""
