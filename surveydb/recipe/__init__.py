"""survey.yml: its keys, and reading it with file and line."""
