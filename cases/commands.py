"""`repro paper` and `repro validate`."""

import importlib
from argparse import Namespace
from pathlib import Path
from typing import Any

from repro import InputError
from repro.cli.workers import executor_for
from repro.storage.atomic import exclusive

from .catalogue import FIGURES
from .runs import Run, read_record


def paper(options: Namespace) -> None:
    numbers = [_figure_number(text) for text in options.figures] or list(FIGURES)
    out = options.out or Path("figures/quick" if options.size == "quick" else "figures")
    with exclusive(out / "work"), executor_for(options.jobs, options.scheduler) as executor:
        run = Run(out, options.size, executor, options.whole_matrices)
        for number in dict.fromkeys(numbers):
            if not options.plot_only:
                with run.recording(number) as facts:
                    facts |= _function(f"{FIGURES[number].case}.problem", number)(run)
            print(f"Figure {number}: {_draw(out, number)}", flush=True)
    print(f"`repro validate {out}` compares the figures with the paper.")


def validate(options: Namespace) -> int:
    from .validation.report import write_report
    from .validation.verdicts import counted

    if not options.folder.is_dir():
        raise InputError(f"There is no folder {options.folder}. Make the figures first, with `repro paper`.")
    path, rows = write_report(options.folder)
    faulty = [row for row in rows if row.faulty]
    for row in faulty:
        print(f"{row.verdict}: {row.claim.place}, {row.claim.text}: {row.ours} (wanted: {row.claim.tolerance})")
    print(*(f"{count} {kind.plural}" for kind, count in counted(rows).items()), sep="\n")
    print(f"{len(faulty)} fail or are missing.")
    print(f"All nine figures and their verdicts are in {path}")
    return 1 if faulty else 0


def _figure_number(text: str) -> int:
    number = text.lower().removeprefix("fig")
    if number not in map(str, FIGURES):
        raise InputError(f"The paper has no figure {text!r}. Give numbers from 1 to {len(FIGURES)}.")
    return int(number)


def _function(module: str, number: int, kind: str = "figure") -> Any:
    return getattr(importlib.import_module(f".{module}", __package__), f"{kind}_{number}")


def _draw(out: Path, number: int) -> Path:
    from repro.acoustics.plots.pictures import save_figure

    record = read_record(out).get(str(number))
    entry = FIGURES[number]
    if record is None:
        raise InputError(f"{out} has no data for Figure {number}. Run without --plot-only first.")
    pictures = [(entry.stem, "figure", f"Figure {number}")]
    if entry.companion and (out / f"{entry.companion}.csv").exists():
        pictures.append((entry.companion, "companion", f"Companion to Figure {number}"))
    # The 1D problem is small enough to run at the paper's size always.
    coarse = record["size"] == "quick" and entry.case != "diffusion"
    for stem, kind, name in pictures:
        figure = _function(f"{entry.case}.figures", number, kind)(out)
        figure.suptitle(
            f"{name}. {figure.get_suptitle()}" + ("\nQuick size: coarse mesh, not the paper's" if coarse else "")
        )
        for suffix in ("pdf", "png"):
            save_figure(figure, out / f"{stem}.{suffix}")
    return out / f"{entry.stem}.png"
