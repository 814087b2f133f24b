"""The tables of the whole analysis."""

import math
from collections.abc import Sequence
from pathlib import Path

from xedm.atomic import write_text
from xedm.campaign.mean import combine
from xedm.report.labels import Row, Unit, file_part
from xedm.report.results import Digest, Results, digests_of, in_order
from xedm.report.table_formats import Column, Table, as_csv, as_latex, table

_SECONDS = Unit("s", "s")
_RUN, _SUBRUN = Column("run", "Run"), Column("subrun", "Sub-run")
_CAMPAIGN, _COUNT = Column("campaign", "Campaign"), Column("subruns_used", "Sub-runs", ".0f")
_NAMES = (Column("number", "No.", ".0f"), _RUN, _SUBRUN)
_WINDOW = (Column("start_s", "Start", ".0f", _SECONDS), Column("stop_s", "Stop", ".0f", _SECONDS))
_CHI2 = (Column("chi2", "χ²", ".1f"), Column("dof", "dof", ".0f"), Column("p_value", "p", ".2g"))
_EDM_HEADINGS = {
    "edm": "EDM",
    "stat": "Stat.",
    "stat_scaled": "Scaled",
    "stat_bootstrap": "Bootstrap",
    "syst": "Syst.",
    "upper_limit": "Upper limit",
    "value": "False EDM",
}


def write_tables(results: Results, folder: Path) -> None:
    for tables in campaign_tables(results, digests_of(results)).values():
        for one in tables:
            write_text(folder / f"{one.name}.csv", as_csv(one, results.state))
            write_text(folder / f"{one.name}.tex", as_latex(one, results.state))


def campaign_tables(results: Results, digests: Sequence[Digest]) -> dict[str, list[Table]]:
    """Return the tables by the page's section."""
    used = in_order(digests)
    return {
        "result": _result(results),
        "subruns": _subruns(results),
        "groupings": _groupings(results),
        "budget": _budget(results),
        "scans": _scans(results),
        "estimators": _estimators(results, used),
        "sidereal": _sidereal(results.summary.get("sidereal")),
        "data": _parameters(used) + _losses(results.summary),
        "flagged": flagged_table([row for digest in digests for row in digest.flagged]),
    }


def flagged_table(stretches: Sequence[Row]) -> list[Table]:
    columns = [_RUN, _SUBRUN, *_WINDOW, Column("blocks", "Blocks", ".0f"), Column("status", "Why")]
    return table("flagged_blocks", "Flagged blocks", columns, stretches)


def _edms(results: Results, *keys: str) -> list[Column]:
    """While blinded there is no limit, and so no column for it."""
    shown = [key for key in keys if key != "upper_limit" or not results.summary["blinded"]]
    return [Column(key, _EDM_HEADINGS[key], ".2f", results.unit) for key in shown]


def _result(results: Results) -> list[Table]:
    summary = results.summary
    edms = _edms(results, "edm", "stat", "stat_scaled", "stat_bootstrap", "syst", "upper_limit")
    rows = [*summary["campaigns"], {**summary, "campaign": "(all)"}]
    title = f"Result of {summary['method']}{_limit_level(summary)}"
    return table("result", title, [_CAMPAIGN, _COUNT, *edms, *_CHI2], rows)


def _limit_level(summary: Row) -> str:
    return "" if summary["blinded"] else f", with the limit at {100 * summary['cl']:g}% C.L."


def _subruns(results: Results) -> list[Table]:
    columns = [
        *_NAMES,
        _CAMPAIGN,
        Column("b_direction", "B", "+.0f"),
        *_edms(results, "edm", "stat"),
        Column("order", "Order", ".0f"),
        *_CHI2[:2],
        Column("error_over_bound", "Error / bound", ".2f"),
        Column("segments", "Segments", ".0f"),
        Column("blocks_used", "Blocks", ".0f"),
        Column("flags", "Flags"),
    ]
    rows = [{**row, "flags": " ".join(row["flags"])} for row in results.used]
    skipped = [_RUN, _SUBRUN, _CAMPAIGN, *_WINDOW, Column("status", "Status")]
    return table("subruns", "Used sub-runs", columns, rows) + table(
        "skipped_subruns",
        "Skipped sub-runs",
        [*skipped, Column("reason", "Reason")],
        results.summary["skipped_subruns"],
    )


def _groupings(results: Results) -> list[Table]:
    groupings, by = results.summary["groupings"], Column("by", "Grouped by")
    groups = [{**group, "by": row["by"]} for row in groupings for group in row["groups"]]
    columns = [by, Column("label", "Group"), Column("subruns", "Sub-runs", ".0f")]
    tests = [by, *_CHI2, Column("p_value_scaled", "p, scaled errors", ".2g")]
    return table("groupings", "Agreement between groups", tests, groupings) + table(
        "groups", "EDM by group", [*columns, *_edms(results, "edm", "stat")], groups
    )


def _budget(results: Results) -> list[Table]:
    rows: list[Row] = []
    for campaign in results.summary["campaigns"]:
        if campaign["budget"]:
            total = {"name": "Total", "kind": "quadrature sum", "value": campaign["syst"]}
            rows += [{**r, "campaign": campaign["campaign"]} for r in (*campaign["budget"], total)]
    if (syst := results.summary["syst"]) is not None:
        rows.append({"campaign": "(all)", "name": "Total", "kind": "weighted mean", "value": syst})
    columns = [_CAMPAIGN, Column("name", "Effect"), *_edms(results, "value")]
    columns += [Column("kind", "Kind"), Column("note", "Note")]
    return table("budget", "Systematic budget", columns, rows)


def _scans(results: Results) -> list[Table]:
    columns = [
        Column("label", "Point"),
        Column("mean_order", "Mean order", ".1f"),
        *_edms(results, "edm", "stat", "stat_scaled", "syst"),
        Column("reduced_chi2", "χ²/dof", ".2f"),
        _CHI2[2],
        *_edms(results, "upper_limit"),
        _COUNT,
        Column("subruns_skipped", "Skipped", ".0f"),
    ]
    return [
        Table(
            f"scan_{file_part(number, name)}",
            f"Scan: {name}",
            columns,
            [{**r, "reduced_chi2": r["chi2"] / r["dof"] if r["dof"] else None} for r in rows],
        )
        for number, (name, rows) in enumerate(results.scans.items(), 1)
    ]


def _estimators(results: Results, used: Sequence[Digest]) -> list[Table]:
    methods = list(dict.fromkeys(method for digest in used for method in digest.estimates))
    if len(methods) < 2:
        return []
    columns = [
        Column(f"{method}_{key}", heading, ".2f", results.unit)
        for method in methods
        for key, heading in (("edm", method), ("stat", "±"))
    ]
    columns += [Column("error_ratio", "Error of marginal / gpf", ".2f"), Column("notes", "Notes")]
    means = [Column("method", "Method"), _COUNT, *_edms(results, "edm", "stat"), *_CHI2]
    return table(
        "estimator_means",
        "Each estimator's mean of the used sub-runs that it could fit",
        means,
        [_mean_of(method, used) for method in methods],
    ) + table("estimators", "Estimators by sub-run", [*_NAMES, *columns], [*map(_compared, used)])


def _compared(digest: Digest) -> Row:
    notes = ["gpf's error looks too small"] * digest.too_small
    notes += [f"{method}: {row['note']}" for method, row in digest.estimates.items() if row["note"]]
    values = {f"{m}_{key}": row[key] for m, row in digest.estimates.items() for key in row}
    return {**digest.row, **values, "error_ratio": digest.error_ratio, "notes": "; ".join(notes)}


def _mean_of(method: str, used: Sequence[Digest]) -> Row:
    rows = [d.estimates[method] for d in used if method in d.estimates]
    rows = [row for row in rows if math.isfinite(row["edm"]) and row["stat"] > 0]
    counted = {"method": method, "subruns_used": len(rows)}
    if not rows:
        return counted
    mean = combine([row["edm"] for row in rows], [row["stat"] for row in rows])
    return {**vars(mean), **counted, "edm": mean.mean, "stat": mean.error}


def _sidereal(sidereal: Row | None) -> list[Table]:
    if sidereal is None:
        return []
    rows = [{"term": term, **sidereal[term]} for term in ("sine", "cosine")]
    unit = Unit.for_error(min(row["error"] for row in rows), "Hz", "hz")
    headings = {
        "amplitude": "Amplitude",
        "error": "Error",
        "error_scaled": "Scaled",
        "error_without_drift": "Without drift",
    }
    columns = [Column(key, heading, ".2f", unit) for key, heading in headings.items()]
    title = f"Frequency modulation with a period of {sidereal['period_s']:.10g} s"
    return table("sidereal", title, [Column("term", "Term"), *columns], rows)


def _parameters(used: Sequence[Digest]) -> list[Table]:
    found: dict[tuple[str, str, str], list[float]] = {}
    for digest in used:
        row = digest.row
        values = {
            **{(f"Starting amplitude, {s}", "pT"): a for s, a in digest.amplitudes_pt.items()},
            **{(f"T₂, {species}", "s"): t2_s for species, t2_s in row["t2"].items()},
            ("Electric field", "V/cm"): row["field"],
            ("Segment length", "s"): row["segment_s"],
            ("Segments", ""): row["segments"],
            ("Sub-run length", "s"): row["stop_s"] - row["start_s"],
        }
        for (quantity, unit), value in values.items():
            if value is not None:
                found.setdefault((row["campaign"], quantity, unit), []).append(float(value))
    rows = [
        {"campaign": campaign, "quantity": quantity, "unit": unit, "subruns_used": len(own)}
        | {"least": min(own), "greatest": max(own)}
        for (campaign, quantity, unit), own in found.items()
    ]
    columns = [_CAMPAIGN, Column("quantity", "Quantity"), Column("least", "From", ".1f")]
    columns += [Column("greatest", "To", ".1f"), Column("unit", "Unit"), _COUNT]
    return table("parameters", "Campaign parameters", columns, rows)


def _losses(summary: Row) -> list[Table]:
    counts = dict(summary["blocks"])
    by_status = counts.pop("by_status")
    counts |= {f"rejected as {status}": n for status, n in by_status.items() if status != "ok"}
    rows = [{"fate": name.replace("_", " "), "blocks": n} for name, n in counts.items()]
    blocks = [Column("fate", "Blocks"), Column("blocks", "Number", ".0f")]
    events = [_RUN, Column("kind", "Kind"), *_WINDOW, Column("note", "Note")]
    return table("blocks", "What became of the blocks", blocks, rows) + table(
        "events", "Events", events, summary["events"]
    )
