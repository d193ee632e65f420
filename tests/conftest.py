import sys
from pathlib import Path

from hypothesis import settings

# Last, so that `tests` and `docs` can be imported but an installed wheel is the one under test.
sys.path.append(str(Path(__file__).parents[1]))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")
