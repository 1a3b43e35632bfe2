"""The errors whose message is all that a user needs: they are shown with no traceback."""

from poresweep.legible import legible


class PoresweepError(Exception):
    """Something stopped the work. Exit status 1."""


class InputError(PoresweepError, ValueError):
    """Bad input, found before anything was touched. Exit status 2."""

    def __str__(self) -> str:
        return legible(super().__str__())


class BadKey(InputError):
    """A fault at one key of a study. Whoever catches it knows the tables and file around it."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return legible(f"{self.key}: {self.problem}" if self.key else self.problem)

    def inside(self, *tables: object) -> "BadKey":
        return type(self)(
            ".".join(str(part) for part in (*tables, self.key) if part != ""), self.problem
        )


class Unsettled(BadKey):
    """A user's file that can be read in several ways, at the key that settles it.

    A store may hold results from one of those readings, so the user is also told of `--redo`.
    """


class AnalysisError(ValueError):
    """The results at hand can't answer the question."""


class StoreError(AnalysisError, PoresweepError):
    """A store can't be read or written, or can no longer be trusted.

    A job that meets this stops, and what is stored stays sound.
    """
