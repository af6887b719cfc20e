"""Questions that a reviewer asks of stored runs."""
