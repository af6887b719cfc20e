"""What can be done with surveydb, a file for each subject. `public` is what Python users get.

The command line reads the signatures here each time that it starts. So these modules import
DuckDB, Jinja, pydantic and pandas, and whatever needs them, only where they are used.
"""
