"""Where progress and notices go. The default drops them; the CLI and the API override it."""


class Messages:
    def progress(self, text: str) -> None:
        """What is being worked on now; the next call replaces it."""

    def notice(self, text: str) -> None:
        """A decision taken on the user's behalf."""

    def warning(self, text: str) -> None:
        """Something that may make the results unfit for use."""
