"""The methodology report."""
