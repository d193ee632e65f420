"""`python -m pp_dopf` is the pp-dopf command."""

from pp_dopf.cli import main

if __name__ == "__main__":
    main()
