"""The public names, for type checkers; `pp_dopf.__init__` loads them lazily at run time."""
