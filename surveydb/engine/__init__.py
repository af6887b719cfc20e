"""The connection, macros, expressions and tables, and the matching of ids and levels."""
