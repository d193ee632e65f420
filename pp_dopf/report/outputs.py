"""The files of a result."""

from dataclasses import replace
from pathlib import Path

from pp_dopf.errors import DopfError, warn
from pp_dopf.evaluation.findings import Findings
from pp_dopf.policy.file import to_text
from pp_dopf.report.page import report_html
from pp_dopf.report.summary import summary_text
from pp_dopf.runtime.csv_text import csv_text
from pp_dopf.runtime.files import write_atomically

_POLICIES, _COEFFICIENTS = "policies.json", "coefficients.csv"


def write_outputs(findings: Findings, folder: Path) -> list[Path]:
    texts, unsaved = {}, None
    if findings.retrain is None:  # an evaluation's policies have their file
        try:
            texts[_POLICIES] = to_text(findings.policies)
            texts[_COEFFICIENTS] = csv_text(findings.policies.coefficient_table())
        except DopfError as error:
            unsaved = f"{_POLICIES} and {_COEFFICIENTS} were NOT written. {error}"
            if (folder / _POLICIES).exists():
                unsaved += f" The {_POLICIES} in this folder is from an earlier run."
            findings = replace(findings, notes=(unsaved, *findings.notes))
    texts["summary.json"] = summary_text(findings)
    texts["report.html"] = report_html(findings)
    files = {folder / name: text for name, text in texts.items()}
    write_atomically(files)
    if unsaved:
        warn(f"{unsaved} The summary and the report are in {folder}.")
    return list(files)
