"""Prepare frames and draw samples."""
