"""The message for an error that no part of mcfruc expected."""

import traceback


def describe_fault(error: BaseException) -> str:
    """Say what happened and what to do, before any detail that only a developer can use."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer --jobs, or smaller frames."
    details = "".join(traceback.format_exception(error)).rstrip()
    return (
        f"mcfruc met an unexpected {type(error).__name__}, which is probably a bug. Please report "
        f"it, with your command and these details:\n{details}"
    )
