"""Sample sizes and allocations. They need no project."""
