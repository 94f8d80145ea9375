"""Runs a command on a thread or in a child process, and collects its events."""

from __future__ import annotations

import contextlib
import json
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from . import _native
from ._errors import BY_EXIT_STATUS, Error
from ._request import Request

QUIET_SECONDS = 1.0
BAR_WIDTH = 40

Listener = Callable[[str, Any], None]


def launcher(function: str) -> list[str]:
    """The command line that runs a function of `__main__` in a new process.

    With `-m`, a file such as `queue.py` in the working directory would hide Python's own module.
    """
    home = str(Path(__file__).absolute().parent.parent)
    start = f"import fairshare.__main__ as cli; sys.exit(cli.{function}())"
    return [sys.executable, "-c", f"import sys; sys.path[0] = {home!r}; {start}"]


@dataclass
class Transcript:
    """What a command reported, and how it ended."""

    data: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    has_saved: bool = False
    """Whether the directory holds this command's results, and not an earlier one's."""
    message: str = ""
    status: int = 0

    def add(self, kind: str, text: str) -> None:
        if kind == "data":
            self.data.append(text)
        elif kind == "note":
            self.notes.append(text)
        elif kind == "warning" and text not in self.warnings:
            self.warnings.append(text)
        elif kind == "saved":
            self.has_saved = True
        elif kind == "error":
            self.message = text

    def error(self) -> Error | None:
        if self.status == 0:
            return None
        kind = BY_EXIT_STATUS.get(self.status, Error)
        return kind(self.message or f"the command ended with status {self.status}")


class Display:
    """A progress bar on standard error, for a command that takes a while."""

    def __init__(self, is_wanted: bool) -> None:
        self.is_wanted = is_wanted and sys.stderr is not None
        self.began = time.monotonic()
        self.notes_shown = 0
        self.line = ""

    def show(self, fraction: float, notes: list[str]) -> None:
        seconds = time.monotonic() - self.began
        if not self.is_wanted or seconds < QUIET_SECONDS:
            return
        for note in notes[self.notes_shown :]:
            self.clear()
            sys.stderr.write(note + "\n")
        self.notes_shown = len(notes)
        bar = ("#" * int(fraction * BAR_WIDTH)).ljust(BAR_WIDTH, ".")
        self.write(f"{bar} {int(100 * fraction):3}%  {seconds:.0f}s so far")

    def write(self, line: str) -> None:
        if line != self.line:
            sys.stderr.write("\r" + line.ljust(len(self.line)) + ("" if line else "\r"))
            sys.stderr.flush()
            self.line = line

    def clear(self) -> None:
        self.write("")


class Child:
    """A process with threads cannot enter a user namespace, so a live run gets a new one."""

    def __init__(self, request: Request, listener: Listener) -> None:
        self.input, self.listener = request.input.encode(), listener
        self.process = subprocess.Popen(
            launcher("child") + request.args(), stdin=subprocess.PIPE, stdout=subprocess.PIPE
        )

    def run(self) -> int:
        with self.process as process:
            assert process.stdin and process.stdout
            with contextlib.suppress(BrokenPipeError), process.stdin:
                process.stdin.write(self.input)
            for line in process.stdout:
                # Python's own start-up files may print something first.
                if line.startswith(b'["'):
                    self.listener(*json.loads(line))
        return process.returncode

    def stop(self) -> None:
        self.process.send_signal(signal.SIGTERM)


class Simulation:
    def __init__(self, request: Request, listener: Listener) -> None:
        self.job = _native.Job(request.args(), request.input, listener)
        self.entries = list(request.entries.values())

    def run(self) -> int:
        return self.job.simulate(self.entries)

    def stop(self) -> None:
        self.job.stop()


def run(request: Request, *, may_be_live: bool, progress: bool) -> Transcript:
    """This thread only waits, so that it can handle Ctrl-C and write to its notebook cell."""
    events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    kind = Child if may_be_live and sys.platform == "linux" else Simulation
    job = kind(request, lambda *event: events.put(event))

    def work() -> None:
        try:
            events.put(("status", job.run()))
        except BaseException as exception:
            events.put(("exception", exception))

    worker, display = threading.Thread(target=work, daemon=True), Display(progress)
    try:
        worker.start()
        return listen(events, display)
    finally:
        # After Ctrl-C the command saves what it has. A second Ctrl-C ends the wait for that.
        if worker.is_alive():
            job.stop()
            worker.join()
        display.clear()


def listen(events: queue.SimpleQueue[tuple[str, Any]], display: Display) -> Transcript:
    transcript = Transcript()
    while True:
        try:
            # On Windows, a wait without a timeout cannot be interrupted.
            kind, value = events.get(timeout=0.2)
        except queue.Empty:
            continue
        if kind == "progress":
            display.show(value, transcript.notes)
        elif kind == "exception":
            raise value
        elif kind == "status":
            transcript.status = value
            return transcript
        else:
            transcript.add(kind, value)
