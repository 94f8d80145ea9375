"""The `fairshare` command."""

from __future__ import annotations

import json
import signal
import sys

from . import _native


def main() -> int:
    _restore_signals()
    return _native.main(sys.argv[1:])


def child() -> int:
    """Runs a command for a threaded parent process, writing each event as a line of JSON."""

    def emit(kind: str, value: object) -> None:
        try:
            sys.stdout.write(json.dumps([kind, value]) + "\n")
            sys.stdout.flush()
        except OSError:
            # The parent has gone.
            signal.raise_signal(signal.SIGTERM)

    _restore_signals()
    return _native.Job(sys.argv[1:], sys.stdin.buffer.read().decode(), emit).run_standalone()


def _restore_signals() -> None:
    """Python's handler would only set a flag, which nothing reads while the command runs."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform != "win32":
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)


if __name__ == "__main__":
    sys.exit(main())
