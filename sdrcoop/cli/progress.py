"""A job's progress on stderr."""

import time
from collections.abc import Mapping
from typing import Self

from rich import progress
from rich.table import Column

from sdrcoop.cli.terminal import plain_console
from sdrcoop.controller.duration import in_words
from sdrcoop.controller.interleaving import WHOLE_RUN
from sdrcoop.controller.observer import Observer

_MOST_BARS = 16
_SHOWN_POINTS = 3
_SETTLED_S = 3.0


class Bars(Observer):
    """A bar for each scheme, with its PER so far. Off a terminal, a line for each finished step."""

    def __init__(self) -> None:
        self._console = plain_console(stderr=True)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(bar_width=10),
            progress.TextColumn("{task.fields[detail]}", markup=False, table_column=Column(overflow="fold")),
            console=self._console,
            disable=not self._console.is_terminal,
        )
        self._tasks: dict[str, progress.TaskID] = {}
        self._schemes: set[str] = set()
        self._start: tuple[float, int] | None = None

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._console.is_terminal:
            if WHOLE_RUN in self._tasks:
                self._bars.remove_task(self._tasks.pop(WHOLE_RUN))
            self._bars.stop()

    def progress(self, task: str, done: int, total: int, detail: str = "") -> None:
        detail = detail or f"{done:,} of {total:,}"
        if task == WHOLE_RUN:
            detail += f" packets{self._time_left(done, total)}"
        if task not in self._schemes:
            self._show(task, done / max(total, 1), detail)
        if done >= total and not self._console.is_terminal:
            self._console.print(f"{task}: {detail}")

    def curve(self, task: str, pers: Mapping[float, float], share: float) -> None:
        """The points with errors at the highest powers are the ones that say the most."""
        self._schemes.add(task)
        telling = [power_db for power_db, per in pers.items() if per] or list(pers)[:1]
        self._show(
            task, share, ", ".join(f"{pers[db]:.1%} at {db:.2f}" for db in telling[-_SHOWN_POINTS:]) + " dB"
        )

    def note(self, text: str) -> None:
        self._console.print(text)

    def _show(self, task: str, share: float, detail: str) -> None:
        if task not in self._tasks:
            done = {each.id for each in self._bars.tasks if each.finished}
            for name in [name for name, key in self._tasks.items() if key in done][
                : max(len(self._tasks) - _MOST_BARS, 0)
            ]:
                self._bars.remove_task(self._tasks.pop(name))
            self._tasks[task] = self._bars.add_task(task, detail=detail)
        self._bars.update(self._tasks[task], completed=share, total=1, detail=detail)

    def _time_left(self, done: int, total: int) -> str:
        if self._start is None or done < self._start[1]:  # each round of a rate sweep starts afresh
            self._start = time.monotonic(), done
        elapsed_s, sent = time.monotonic() - self._start[0], done - self._start[1]
        settled = elapsed_s > _SETTLED_S and sent > 0
        return f", about {in_words(elapsed_s * (total - done) / sent)} left" if settled else ""
