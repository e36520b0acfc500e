"""Traces as a Dataset, and back again, so that an interrupted search can go on."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import Error
from ...numerics.ends import End, Stop
from .nodes import Ending, Node, Trace
from .tracing import Tracer

if TYPE_CHECKING:
    import xarray as xr

KIND = "pattern diagram"
_COUNTS = ("unstable", "multiplicity", "frequency", "turns", "switched")
_OWN = ("point", "value", "branch", "kind", "stable", "tangent", "speed", "weight", *_COUNTS)
_EIGENVALUES = 6


def check_names(species: Sequence[str]) -> None:
    for name in set(species).intersection(_OWN):
        raise Error(f"'{name}' names a variable of the diagram too. Rename that species.")


def _identity(tracer: Tracer) -> dict[str, Any]:
    scales = tracer.problem.scales.tolist()
    return {"parameter": tracer.parameter, "span": list(tracer.span), "scales": scales}


def dataset_of(
    tracer: Tracer, names: Sequence[str], notes: Sequence[str], complete: bool
) -> xr.Dataset:
    """`stable` is that of the stretch from each point to the next."""
    traces, problem, setting = tracer.traces, tracer.problem, tracer.setting
    branches = [
        {"pattern": name, "depth": trace.depth, "ends": trace.ends}
        | {"reasons": [[end.reason.name, end.subject] for end in trace.ends]}
        for name, trace in zip(names, traces, strict=True)
    ]
    own: dict[str, Any] = {"branches": branches, "notes": "\n".join(notes), "complete": complete}
    record, nodes = (
        setting.record(KIND, **_identity(tracer), **own),
        [n for t in traces for n in t.nodes],
    )
    columns = {key: [getattr(node, key) for node in nodes] for key in ("value", *_COUNTS)}
    columns["kind"] = [node.kind or "regular" for node in nodes]
    columns["branch"] = [i for i, trace in enumerate(traces) for _ in trace.nodes]
    columns["stable"] = [s for t in traces for s in (*t.stable(), not t.nodes[-1].unstable)]
    for key, column in columns.items():
        record.add(key, ("point",), column)
    values = np.full((len(nodes), _EIGENVALUES), complex(np.nan, np.nan))
    for row, node in zip(values, nodes, strict=True):
        row[: len(node.eigenvalues)] = node.eigenvalues[:_EIGENVALUES]
    record.add("eigenvalue", ("point", "mode"), values)
    if problem.motions:
        record.add("motion", ("motion",), [motion.name for motion in problem.motions])
        record.add("speed", ("point", "motion"), [problem.speeds(node.x) for node in nodes])
    record.add("weight", setting.box.dims, problem.shares, long_name="share of the volume")
    record.add(
        "tangent", ("point", "unknown"), np.array([node.tangent for node in nodes], np.float32)
    )
    setting.add_fields(record, np.array([problem.fields(node.x) for node in nodes]), "point")
    return record.to_dataset()


def traces_in(stored: xr.Dataset, tracer: Tracer) -> list[Trace]:
    """Those of a dataset that was made for the same problem."""
    problem, setting = tracer.problem, tracer.setting
    wanted = setting.record(KIND, **_identity(tracer)).stored_attrs()
    words = {"kind": "kind of result", "run_file": "model or box", "scales": "initial state"}
    for key in ("kind", "parameter", "span", "run_file", "scales"):
        if stored.attrs.get(key) != wanted[key]:
            raise Error(
                f"The file to resume has another {words.get(key, key)}. Repeat the call that "
                "made it, or give a new file."
            )
    data = {str(name): variable.values for name, variable in stored.data_vars.items()}
    reasons = {reason.name: reason for reason in (*Stop, *Ending)}
    traces = [
        Trace(
            [],
            branch["depth"],
            [End(reasons[name], subject) for name, subject in branch["reasons"]],
        )
        for branch in json.loads(stored.attrs["branches"])
    ]
    for i, number in enumerate(data["branch"]):
        fields = np.nan_to_num([data[name][i] for name in setting.model.species])
        x = problem.point(fields, data["value"][i], data["speed"][i] if problem.motions else 0.0)
        values = data["eigenvalue_real"][i] + 1j * data["eigenvalue_imag"][i]
        own = {key: data[key][i].item() for key in _COUNTS}
        kind = str(data["kind"][i]).replace("regular", "")
        node = Node(
            x, data["tangent"][i].astype(float), values[np.isfinite(values)], kind=kind, **own
        )
        traces[number].nodes.append(node)
    return traces
