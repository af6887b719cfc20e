"""Toplines and banner tables: their questions, their cells, and how they are laid out."""
