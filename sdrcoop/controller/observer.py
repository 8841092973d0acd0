"""How a long job tells its caller what it is doing."""

from collections.abc import Mapping


class Observer:
    """Is told of a job's progress, and ignores it. Override what you want to show.

    A job's methods are called from the thread that started it. An exception in one stops the job cleanly.

    >>> class Notes(Observer):
    ...     def note(self, text):
    ...         print(text)
    >>> Notes().note("Resuming the run.")
    Resuming the run.
    """

    def progress(self, task: str, done: int, total: int, detail: str = "") -> None:
        """`done` of `total` steps of `task` are complete."""

    def curve(self, task: str, pers: Mapping[float, float], share: float) -> None:
        """A scheme's PER at each power so far, and the share of its packets that has been sent."""

    def note(self, text: str) -> None:
        """Something that the user should read."""
