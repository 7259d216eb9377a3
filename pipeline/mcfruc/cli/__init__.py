"""The command line. It parses, calls and prints; each command imports what it needs."""

import os
import signal
import sys

from mcfruc.cli.console import notify
from mcfruc.common.errors import InputError, McfrucError

__all__: list[str] = []


def main() -> None:
    """Run the command line. Exit with 2 for bad input, 1 for a failure, 130 if interrupted."""
    # Work is spread over cores by cell or by frame, so a library's own threads only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    from mcfruc.cli.app import app

    try:
        app(prog_name="mcfruc")
    except KeyboardInterrupt:
        sys.exit(130)
    except (McfrucError, OSError) as error:
        notify(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
