"""The errors whose message is all that a user needs. The commands show them with no traceback.

There are two families, and programs rely on their being apart:

    PoresweepError               a job or a command could not go on
        InputError               ... because of bad input; also a ValueError
            BadKey
        FileSystemError          ... because its files could not be written or read
    AnalysisError                stored results can't answer a question; a ValueError
        StoreError               ... because the store is absent, damaged or has changed

So `except ValueError` around a job catches bad input, and never a full disk.
"""

from poresweep.legible import legible


class PoresweepError(Exception):
    """Something ended a job, such as a full disk or a lost rank.

    `poresweep.sweep.run` raises it, with a message that says what to do. What was stored before
    stays sound, and the same call goes on from there. A command that meets it exits with status 1.
    A point that fails is no such error: the job counts it, and goes on.

    Examples
    --------
    >>> from poresweep.sweep import PoresweepError, run
    >>> try:
    ...     run("absent.toml")
    ... except PoresweepError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(PoresweepError, ValueError):
    """The input is bad: a study, one of its files, an argument or the path of the store.

    It is raised before anything is written. The message names the file, the key and the fix. A
    command that meets it exits with status 2.

    Examples
    --------
    >>> from poresweep.sweep import InputError, run
    >>> try:
    ...     run("absent.toml")
    ... except InputError as error:
    ...     print(error)
    absent.toml: ...
    """

    def __str__(self) -> str:
        return legible(super().__str__())


class BadKey(InputError):
    """One key of a study is at fault. Whoever catches this adds the tables and file around it.

    Raise it from the `check` of a method or a medium. The user sees one line, before any work.

    Parameters
    ----------
    key
        The key's name in the table that is being checked.
    problem
        What is wrong, and then what to do about it.

    Examples
    --------
    >>> from poresweep.extend import BadKey
    >>> print(BadKey("cells", "must be at least 3; raise it"))
    cells: must be at least 3; raise it
    """

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return legible(f"{self.key}: {self.problem}" if self.key else self.problem)

    def inside(self, *tables: object) -> "BadKey":
        """Return the same fault, with the names of the enclosing tables before its key."""
        parts = [str(part) for part in (*tables, self.key) if part != ""]
        return type(self)(".".join(parts), self.problem)


class Unsettled(BadKey):
    """A user's file can be read in several ways, and the key that settles which is not given.

    A store may hold results from one of those readings, so the user is also told of `--redo`.
    """


class FileSystemError(PoresweepError):
    """A job can't write or read its files: the disk is full or failing, or the lease is lost.

    It ends the whole job, and is never taken for the failure of the point at hand.
    """


class AnalysisError(ValueError):
    """The results at hand can't answer the question.

    The functions of `poresweep.analysis` raise it, with a message that says what is lacking. It is
    no `PoresweepError`, which is for jobs.

    Examples
    --------
    >>> from poresweep import analysis
    >>> mc = analysis.open_run("tour.zarr", "mc")
    >>> try:
    ...     analysis.finite_size(mc)
    ... except analysis.AnalysisError as error:
    ...     print(error)
    finite_size ...
    """


class StoreError(AnalysisError):
    """A store can't give right numbers: it is absent or damaged, or changed after it was opened.

    Results are read lazily, so this may also come from `compute()` or `.values`. The message says
    whether to check the path, to repair the store or to open it again.

    Examples
    --------
    >>> from poresweep import analysis
    >>> try:
    ...     analysis.open_run("tour.zarr", "absent")
    ... except analysis.StoreError as error:
    ...     print(error)
    tour.zarr has no run 'absent'; it has ...
    """
