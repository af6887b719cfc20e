"""Build one weight: its units, design, replicates and chain of steps."""
