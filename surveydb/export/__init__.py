"""Hand weights and estimates to other tools."""
