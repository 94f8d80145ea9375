"""A lab for AQM, ECN and congestion control: measures how fairly flows share a link.

>>> import fairshare
>>> results = fairshare.compare("join", on="sim", queues=["red", "egcn"], seeds=5)
>>> fairness = results.runs.groupby("setup").fairness.mean()
"""

# Nothing here may import pandas or start a thread, or the command could not enter a namespace.

from . import _job, _native
from ._algorithms import (
    Admission,
    Discipline,
    DropCause,
    Ecn,
    Needs,
    Response,
    Rule,
    SignalKind,
    Verdict,
)
from ._commands import compare, evaluate, load, sweep
from ._errors import Error, ExpectationError, InputError, ResultWarning
from ._native import Ack, Actions, Arrival, Bottleneck, Flight, Flow, FlowSetup, Packet, Signal
from ._results import Evaluation, Figure, Results

__version__ = _native.VERSION

__all__ = [
    "Ack",
    "Actions",
    "Admission",
    "Arrival",
    "Bottleneck",
    "Discipline",
    "DropCause",
    "Ecn",
    "Error",
    "Evaluation",
    "ExpectationError",
    "Figure",
    "Flight",
    "Flow",
    "FlowSetup",
    "InputError",
    "Needs",
    "Packet",
    "Response",
    "ResultWarning",
    "Results",
    "Rule",
    "Signal",
    "SignalKind",
    "Verdict",
    "compare",
    "evaluate",
    "load",
    "sweep",
]

_native.introduce(_native.__file__, _job.launcher("main"))
