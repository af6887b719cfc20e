"""The run store inside survey.duckdb."""
