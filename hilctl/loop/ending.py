"""How the journal names an attempt that an error cut short."""

from hilctl.errors import Abandoned, Aborted, describe
from hilctl.journal.record import Status


def ending(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, Abandoned):
        return "withdrawn", str(error)
    if isinstance(error, Aborted | KeyboardInterrupt):
        return "aborted", "the operator stopped it."
    return "failed", describe(error)
