"""What can go wrong. The messages are those of the command line."""

from __future__ import annotations

from typing import Any


class Error(Exception):
    """The command failed."""

    results: Any = None
    """The `Results` or `Evaluation` measured before the failure, if any."""


class InputError(Error, ValueError):
    """Wrong input. The message has its cause and its fix."""


class ExpectationError(Error, AssertionError):
    """The runs ended, but an expectation was not met."""


class ResultWarning(UserWarning):
    """A diagnostic that affects how the results should be read."""


BY_EXIT_STATUS: dict[int, type[Error]] = {2: InputError, 3: ExpectationError}
