"""Runs a Tofino's set-up script against a stand-in for `bfrt`, and prints its calls as JSON.

Usage: fake_bfrt.py SCRIPT [BFRT_JSON]. With the compiler's schema, each call on the program must
name a table that exists, and give each of its fields a value that fits.
"""

# ruff: noqa: ANN001, ANN002, ANN003, ANN201, ANN204
import json
import runpy
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

PROGRAM = "fairshare."
UPDATES = 50
calls = []
schema = json.loads(Path(sys.argv[2]).read_text())["tables"] if len(sys.argv) > 2 else None
schema = schema and {table["name"]: table for table in schema}


class EnoughError(Exception):
    """Ends the controller's loop."""


def check(table, method, values, named):
    entry = schema[table]
    if "_with_" not in method:
        assert method == "clear" or entry["table_type"] == "Register", (table, method)
        return
    action = method.split("_with_")[1]
    (data,) = [
        spec["data"] for spec in entry["action_specs"] if spec["name"].endswith("." + action)
    ]
    widths = []
    for key in entry["key"]:
        widths += [key["type"]["width"]] + [6] * (key["match_type"] == "LPM")
    widths += [field["type"]["width"] for field in data]
    values = [*values, *(named.pop(field["name"]) for field in data if named)]
    assert not named and len(values) == len(widths), (table, values, named)
    assert all(0 <= value < 2**width for value, width in zip(values, widths)), (
        table,
        values,
    )


class Node:
    def __init__(self, path):
        self.path = path

    def __getattr__(self, name):
        return Node([*self.path, name])

    def __call__(self, *values, **named):
        table, method = ".".join(self.path[:-1]), self.path[-1]
        if schema and table.startswith(PROGRAM):
            check(table.removeprefix(PROGRAM), method, values, dict(named))
        calls.append([table, method, values, named])
        updates = (
            sum(call[1] == "mod_with_load" for call in calls[-20 * UPDATES :])
            if method[:3] != "add"
            else 0
        )
        if updates == UPDATES:
            raise EnoughError
        if table == "tf2.tm.port.cfg":
            return SimpleNamespace(data={b"pg_id": 1, b"egress_qid_queues": [16, 17]})
        # A port with a standing queue, which sends 10 kB between two updates.
        reading = (
            100 if table.endswith("main_cells") else 10_000 * updates * table.endswith("_bytes")
        )
        return SimpleNamespace(data={b"f1": [reading, 0]})


with suppress(EnoughError):
    runpy.run_path(sys.argv[1], {"bfrt": Node([])})
if schema:
    for name, entry in schema.items():
        added = sum(call[0] == PROGRAM + name and call[1].startswith("add") for call in calls)
        assert added <= entry["size"], name
        assert added or not name.endswith((".function", ".of_port", "_queues")), (
            f"nothing fills {name}"
        )
print(json.dumps(calls))
