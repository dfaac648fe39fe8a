"""How a long job tells of its progress."""


class Progress:
    """This one shows nothing. `reports.terminal.progress` has the one that does."""

    def stage(self, name: str, total: int | None = None, done: int = 0) -> None:
        """A new part of the job begins, with `total` steps if that is known."""

    def advance(self) -> None:
        """One step is done."""

    def status(self, text: str) -> None:
        """What the present step is busy with."""

    def warn(self, text: str) -> None:
        """Something that the user should know while waiting."""


SILENT = Progress()
