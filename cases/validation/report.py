"""VALIDATION.md: each claim with its verdict, and how the run was made."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from repro import InputError
from repro.storage.atomic import write_text

from ..catalogue import FIGURES
from ..runs import read_columns, read_record
from .claims import TABLE_1, Claim, all_claims
from .verdicts import Row, counted, judge


def _pictures(out: Path) -> float:
    return sum(all((out / f"{entry.stem}.{kind}").is_file() for kind in ("png", "pdf")) for entry in FIGURES.values())


def markdown_table(header: list[str], rows: Iterable[Iterable[object]]) -> list[str]:
    return ["| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]] + [""]


def write_report(out: Path) -> tuple[Path, list[Row]]:
    record = read_record(out)
    count = len(FIGURES)
    claims = all_claims(sampled=record.get("7", {}).get("sampled_rows", True) is not None)
    claims.append(Claim(1, "Figs. 1 to 9", "Figures drawn", str(count), _pictures, count, count, set_up=True))
    rows = [judge(claim, out, record) for claim in claims]
    sizes = " and ".join(sorted({facts["size"] for facts in record.values()})) or "unknown"
    faulty = sum(row.faulty for row in rows)
    verdict = f"{faulty} of {len(rows)} claims fail or are missing" if faulty else "Every claim that was judged holds"
    lines = [
        "# Validation against the paper",
        "",
        f"**{verdict}.** "
        f"The run's size is **{sizes}**"
        + (": quick figures use coarse meshes and fewer frequencies." if "quick" in sizes else "."),
        "",
        *(f"- **{count}** {kind.plural}." for kind, count in counted(rows).items()),
        "",
        "The aircraft is a stand-in for the paper's, and the flow case's geometry is ours.",
        "The project's docs/deviations.md has the evidence for each cause. `repro validate` wrote this page.",
        "",
    ]
    for number in FIGURES:
        lines += _section(out, number, record, [row for row in rows[:-1] if row.claim.figure == number])
    lines += ["## The run", "", *_verdicts(rows[-1:]), *_provenance(record)]
    write_text(out / "VALIDATION.md", "\n".join(lines))
    return out / "VALIDATION.md", rows


def _verdicts(rows: list[Row]) -> list[str]:
    cells = ([r.claim.place, r.claim.text, r.claim.paper, r.ours, r.claim.tolerance, r.wording] for r in rows)
    return markdown_table(["Place", "Claim", "Paper", "Ours", "Tolerance", "Verdict"], cells)


def _section(out: Path, number: int, record: dict[str, Any], rows: list[Row]) -> list[str]:
    entry = FIGURES[number]
    size = record.get(str(number), {}).get("size", "quick")
    lines = [f"## Figure {number}", "", f"`repro paper {number} --size {size}`", ""]
    for name, stem in ((f"Figure {number}", entry.stem), (f"Companion to Figure {number}", entry.companion)):
        if stem and (out / f"{stem}.png").is_file():
            lines += [f"![{name}]({stem}.png)", ""]
    return lines + _verdicts(rows) + (_meshes(out) if number == 3 else [])


def _meshes(out: Path) -> list[str]:
    with contextlib.suppress(InputError, LookupError):
        ours = read_columns(out / "table1_meshes.csv")
        rows = [
            [name.replace("_", " ").replace(" mm", " (mm)").replace(" gb", " (GB)")]
            + [f"{value:.5g}" for mesh in (0, 1) for value in (paper[mesh], ours[name][mesh])]
            for name, paper in TABLE_1.items()
        ]
        return [
            "### Table 1",
            "",
            *markdown_table(["", "Mesh 1, paper", "Mesh 1, ours", "Mesh 2, paper", "Mesh 2, ours"], rows),
        ]
    return []


def _provenance(record: dict[str, Any]) -> list[str]:
    rows = [
        [number, facts["size"], facts["commit"], facts.get("backend", "-"), f"{facts['seconds']:.0f}"]
        for number, facts in record.items()
    ]
    versions = {
        ", ".join(f"{name} {number}" for name, number in facts["versions"].items()) for facts in record.values()
    }
    total = sum(facts["seconds"] for facts in record.values())
    return [
        *markdown_table(["Figure", "Size", "Commit", "bempp-cl back end", "Seconds"], rows),
        f"Time taken: {total / 60:.1f} minutes of wall clock, resumed runs added up.",
        "",
        *(f"Versions: {line}.\n" for line in sorted(versions)),
    ]
