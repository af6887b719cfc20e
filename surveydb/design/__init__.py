"""Strata, PSUs and replicates."""
