"""The batched AC power flow and its adjoint."""
