"""The errors that ces-sim raises on purpose."""


class CesSimError(Exception):
    """A failure with a message meant for the user. The command line exits with 1."""


class InputError(CesSimError, ValueError):
    """Bad input. Each problem names the place, the cause and the way out. The command line exits with 2."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems
        """One text for each problem that was found."""

    def __str__(self) -> str:
        return "\n".join(self.problems)


class UnboundedSizeError(InputError):
    """There is no best size: a larger battery always pays, or it has no price. A given size may still run."""


class SolverError(CesSimError):
    """A solve did not end optimal, so there is no number to report."""


class ControllerError(InputError):
    """A user's controller failed at some step. The run may be resumed with the plugin corrected."""
