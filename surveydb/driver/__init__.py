"""Check a project, and build what it describes in dependency order."""
