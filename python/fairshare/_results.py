"""A result directory, held in memory."""

from __future__ import annotations

import csv
import html
import io
import json
import os
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from . import _job
from ._errors import Error, InputError
from ._request import Request

if TYPE_CHECKING:
    from pandas import DataFrame

FRAME = '<iframe title="Report" srcdoc="{}" style="width:100%;height:760px;border:0"></iframe>'
MANIFEST = "fairshare.manifest"


def our_files(directory: Path) -> list[Path]:
    """The files that fairshare wrote, less the output of programs."""
    if not (directory / MANIFEST).exists():
        # An evaluation of version 0.2.0, which wrote no manifest.
        return [directory / name for name in ("summary.json", "report.html", "version.txt")]
    entries = map(json.loads, (directory / MANIFEST).read_bytes().splitlines())
    paths = [directory / MANIFEST, *(directory / entry["path"] for entry in entries)]
    return [path for path in paths if path.parent != directory / "program-output"]


def read_csv(content: bytes) -> DataFrame:
    import pandas

    # Before 3.1, pandas would by default get the last digit of some numbers wrong.
    is_exact = [int(part) for part in pandas.__version__.split(".")[:2]] >= [3, 1]
    options: dict[str, Any] = {} if is_exact else {"float_precision": "round_trip"}
    frame: DataFrame = pandas.read_csv(io.BytesIO(content), **options)
    return frame


def flatten(records: list[dict[str, Any]]) -> DataFrame:
    import pandas

    return pandas.json_normalize(records)


class Figure:
    """One plot of a report. A notebook shows it."""

    def __init__(self, directory: Path, name: str, title: str, caption: str) -> None:
        self.title, self.caption = title, caption
        self.svg = (directory / f"{name}.svg").read_text("utf-8")
        data = directory / f"{name}.csv"
        self._csv = data.read_bytes() if data.exists() else None

    @property
    def data(self) -> DataFrame | None:
        """The plotted data, or `None` for the diagram of a network."""
        return None if self._csv is None else read_csv(self._csv)

    def __repr__(self) -> str:
        return f"<Figure {self.title}>"

    def _repr_svg_(self) -> str:
        return self.svg


class Outcome:
    """A command's results. They print as its table, and a notebook shows the report."""

    def __init__(self, directory: Path, is_shared: bool, transcript: _job.Transcript) -> None:
        self.summary: dict[str, Any] = json.loads((directory / "summary.json").read_bytes())
        """What `summary.json` holds."""
        self.warnings = transcript.warnings
        """The text of each diagnostic."""
        self._table = "\n".join(transcript.data)
        # The directory may change or vanish, so read it now. Skip any files that are not ours.
        paths = our_files(directory) if is_shared else list(directory.rglob("*"))
        self._files: dict[Path, bytes] = {
            path.relative_to(directory): path.read_bytes() for path in paths if path.is_file()
        }

    @property
    def html(self) -> str:
        """The text of `report.html`."""
        return self._files[Path("report.html")].decode()

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes a result directory, which must be new or empty."""
        if Path(folder).is_file() or any(Path(folder).glob("*")):
            raise InputError(f"{os.fspath(folder)} is in use\n  fix: give a new or empty directory")
        for name, content in self._files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)

    def __repr__(self) -> str:
        return self._table

    def _repr_html_(self) -> str:
        # Without a base, the links of the page's menu would load the notebook into the frame.
        page = self.html.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return FRAME.format(html.escape(page))


class Results(Outcome):
    """The results of a comparison or a sweep."""

    @cached_property
    def runs(self) -> DataFrame:
        """`results.csv`: a row for each run."""
        return self._sheet("results.csv")

    @cached_property
    def flows(self) -> DataFrame:
        """`flows.csv`: each flow over time, for the first seed of each set-up."""
        return self._sheet("flows.csv")

    @cached_property
    def link(self) -> DataFrame:
        """`link.csv`: each link over time, for the first seed of each set-up."""
        return self._sheet("link.csv")

    @cached_property
    def per_flow(self) -> DataFrame:
        """A row for each flow of each run, with its metrics."""
        return flatten(
            [
                {**run.get("varied", {}), "setup": run["name"], "seed": run["seed"], **flow}
                for run in self.summary["results"]
                for flow in run["flows"]
            ]
        )

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The plots of the report, by the names that `fairshare report --figures` gives them."""
        with TemporaryDirectory() as scratch:
            source, directory = Path(scratch, "results"), Path(scratch, "figures")
            self.save(source)
            request = Request("report")
            request.add(figures=directory)
            request.add_scenario(source)
            transcript = _job.run(request, may_be_live=False, progress=False)
            # An invalid run or an unmet expectation fails the command, but only after it has saved.
            if not transcript.has_saved and (error := transcript.error()):
                raise error
            index = csv.DictReader((directory / "index.csv").read_text("utf-8").splitlines())
            return {
                row["name"]: Figure(directory, row["name"], row["title"], row["caption"])
                for row in index
            }

    def _sheet(self, name: str) -> DataFrame:
        if Path(name) not in self._files:
            raise Error(f"a sweep has no {name}\n  fix: give `compare` the values of one point")
        return read_csv(self._files[Path(name)])


class Evaluation(Outcome):
    """The verdicts on an algorithm. It prints as a table, and a notebook shows its report."""

    @classmethod
    def saved_in(cls, directory: Path) -> Evaluation | None:
        """Reads an evaluation's directory directly, since `report` does not accept one."""
        try:
            summary = json.loads((directory / "summary.json").read_bytes())
            if summary["kind"] != "evaluation":
                return None
        except (OSError, ValueError, LookupError, TypeError):
            return None
        transcript = _job.Transcript(warnings=summary["warnings"])
        checks = flatten(summary["checks"])[["section", "name", "figure", "verdict"]]
        transcript.data.append(checks.to_string(index=False))
        transcript.data += [f"warning: {warning}" for warning in summary["warnings"]]
        return cls(directory, True, transcript)

    @cached_property
    def checks(self) -> DataFrame:
        """A row for each check, with its `section`, `name`, `figure` and `verdict`."""
        return flatten(self.summary["checks"])

    @cached_property
    def harm(self) -> DataFrame:
        """A row for each `victim` and `measure`, with the `harm`."""
        return flatten(self.summary["harm"])
