"""OpenDSS circuits for pp-dopf. The names in `__all__` are the public interface."""

from dss_adapter.controller import PolicyController
from dss_adapter.reader import from_opendss

__all__ = ["PolicyController", "from_opendss"]
