"""The HTML report."""

from html import escape

from pp_dopf.evaluation.findings import Findings


def report_html(findings: Findings) -> str:
    return f'<!doctype html><meta charset="utf-8"><pre>{escape(repr(findings))}</pre>\n'
