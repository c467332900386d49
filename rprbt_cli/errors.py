"""The errors that users see. Each carries its exit code, and `explain` gives one for any exception."""

import os
import traceback

INTERNAL_ERROR = 70  # EX_SOFTWARE, so that a fault of ours is never taken for a verdict on the input


class RprbtError(Exception):
    """Base of every error that is reported as a message rather than a traceback."""

    exit_code = 2


class InputError(RprbtError):
    """Bad usage or input. `message` says what is wrong and what to do; `where` is `file:line` or `file`."""

    def __init__(self, message: str, where: str | None = None) -> None:
        super().__init__(f"{where}: {message}" if where else message)
        self.message = message
        self.where = where


class NotPassive(InputError):
    """The input is well formed, but its values are not those of a passive circuit."""


class NotEnoughMemory(InputError):
    """A step would need more memory than the machine has left."""


class RequirementError(RprbtError):
    """The input is fine, but the requirement was not met."""

    exit_code = 1


class Breakdown(RequirementError):
    """A numerical method cannot go on with this circuit. Another method may still succeed."""


def debugging() -> bool:
    return bool(os.environ.get("RPRBT_DEBUG"))


def explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, RprbtError):
        return error.exit_code, str(error)
    if isinstance(error, MemoryError):
        return 2, "out of memory; use fewer --threads, ports or --points, or a machine with more memory"
    if isinstance(error, OSError):
        where = f"{error.filename}: " if error.filename else ""
        return 2, f"{where}{error.strerror or error}"
    if debugging():
        return INTERNAL_ERROR, "".join(traceback.format_exception(error)).rstrip()
    return INTERNAL_ERROR, (
        f"internal error ({type(error).__name__}: {error}); this is a fault in rprbt, and RPRBT_DEBUG=1 shows where"
    )
