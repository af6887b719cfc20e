"""Design-based estimates and tests from a stored weight."""
