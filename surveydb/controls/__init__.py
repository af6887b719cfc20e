"""Control totals: read or estimated, matched to the data, and made consistent."""
