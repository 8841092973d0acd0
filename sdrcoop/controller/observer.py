"""How a long job tells its caller what it is doing."""


class Observer:
    """Ignores everything. Override what you want to show."""

    def progress(self, task: str, done: int, total: int, detail: str = "") -> None:
        """`done` of `total` steps of `task` are complete."""

    def note(self, text: str) -> None:
        """Something that the user should read. It is in the log's events too."""
