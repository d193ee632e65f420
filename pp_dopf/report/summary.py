"""summary.json: a run's findings as plain data. Every later release must read every version."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from pp_dopf.errors import DopfError
from pp_dopf.evaluation.findings import Findings
from pp_dopf.runtime.plain_data import plain_data

FORMAT = "pp-dopf-summary"
VERSION = 1

# What a reader may rely on. A release may add keys without a new version, but never change these.
_FIELDS: dict[str, Any] = {
    "feeder": str,
    "inverters": int,
    "verdict": str,
    "test": dict,
    "table": list,
    "communication": list | None,
    "replay": dict | None,
    "margin_pu": float | int | None,
    "retrain": bool | None,
    "reasons": list,
    "stress": list | None,
    "changes": list | None,
    "notes": list,
    "settings": dict,
}
_RESTORE = "Restore a copy, or save the result again."


def summary_text(findings: Findings) -> str:
    """Strict JSON in ASCII. A table is a list of rows, and a figure that is not finite is null."""
    feeder, index, replay = findings._comparison.model.feeder, findings.test_index, findings.replay
    document = {
        "format": FORMAT,
        "version": VERSION,
        "feeder": feeder.name,
        "inverters": len(findings.policies),
        "verdict": findings.verdict,
        "test": {"steps": len(index), "first": str(index[0]), "last": str(index[-1])},
        "table": _rows(findings.table),
        "communication": _rows(findings.communication),
        "replay": None if replay is None else {"simulator": replay.name, **replay},
        "margin_pu": findings.margin_pu,
        "retrain": findings.retrain,
        "reasons": findings.reasons,
        "stress": _rows(findings.stress),
        "changes": _rows(findings.changes),
        "notes": findings.notes,
        "settings": findings.settings,
    }
    return json.dumps(plain_data(document, lambda _: None), indent=2, allow_nan=False) + "\n"


def read_summary(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise DopfError(
            f"Cannot read {path}: {error.strerror}. Give the path of a summary.json."
        ) from error
    except (ValueError, RecursionError) as error:
        raise DopfError(
            f"{path} is cut short or is not valid JSON ({error}). {_RESTORE}"
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DopfError(
            f'{path} is not a summary: it lacks "format": "{FORMAT}". Give the summary.json that '
            "pp-dopf design or Result.save wrote."
        )
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise DopfError(f"{path} has the version {version!r}, which no release wrote. {_RESTORE}")
    if version > VERSION:
        raise DopfError(
            f"{path} has format version {version}, from a newer pp-dopf; this one reads up to "
            f"version {VERSION}. Upgrade pp-dopf."
        )
    for name, kind in _FIELDS.items():
        if name not in document or not isinstance(document[name], kind):
            raise DopfError(f"{path} is damaged: {name!r} is missing or mistyped. {_RESTORE}")
    return document


def _rows(table: pd.DataFrame | None) -> Any:
    if table is None:
        return None
    counts_rows = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    return table.reset_index(drop=counts_rows).to_dict("records")
