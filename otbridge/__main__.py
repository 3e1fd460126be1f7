"""The `otbridge` command, and `python -m otbridge`. It imports nothing before it is ready for Ctrl-C."""

import os
import signal
import sys

_INTERRUPTED = 130


def main() -> None:
    was_interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    def on_ignored_error(error: "sys.UnraisableHookArgs") -> None:
        """Python ignores an interrupt in a callback, of which numba has many while it compiles."""
        if error.exc_type is KeyboardInterrupt:
            os._exit(_INTERRUPTED)
        sys.__unraisablehook__(error)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = on_ignored_error
    try:
        from otbridge.cli.main import main as run_command

        run_command()
    except (KeyboardInterrupt, Exception):
        if not was_interrupted:  # an interrupted import can end in any error
            raise
        sys.exit(_INTERRUPTED)


if __name__ == "__main__":
    main()
