"""The paper's three cases, written against the public interface alone."""
