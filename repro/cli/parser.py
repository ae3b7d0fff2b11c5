"""The commands' arguments. Each command's module is imported by name, and only when it runs."""

import argparse
import importlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from . import values

VELOCITY_HELP = (
    "a group's name or number, or all, moves into the air at V m/s. V may be complex, or a vector VX,VY,VZ; or it is a "
    "table over vertices or frequencies, or the name of point data in the mesh file"
)


def _lazily(target: str) -> Callable[[argparse.Namespace], int | None]:
    module, function = target.split(":")
    return lambda options: getattr(importlib.import_module(module), function)(options)


def _tagged(tag: str, read: Callable[[str], object]) -> Callable[[str], tuple[str, object]]:
    return lambda text: (tag, read(text))


def _add_workers(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--jobs", type=values.count, default=1, metavar="N", help="assemble in N local processes")
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="assemble on a Dask cluster that shares the output folder"
    )


def _add_verbose(parser: argparse.ArgumentParser, default: object) -> None:
    summary = "log what is assembled, reused, solved and decided"
    parser.add_argument("-v", "--verbose", action="store_true", default=default, help=summary)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="repro", description="Separated forms and reduced models of parametric matrices, from whole matrices only."
    )
    parser.add_argument("--version", action="version", version=version("nonintrusive-eim"))
    _add_verbose(parser, default=False)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, target: str, summary: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        subparser.set_defaults(run=_lazily(target))
        _add_verbose(subparser, default=argparse.SUPPRESS)  # a default here would undo a -v before the command
        return subparser

    paper = command("paper", "repro.cases.commands:paper", "regenerate the paper's figures")
    paper.add_argument("figures", nargs="*", metavar="FIGURE", help="numbers from 1 to 9 (default: all)")
    paper.add_argument(
        "--size",
        choices=["quick", "full"],
        default="quick",
        help="quick (default) has coarse meshes in Figures 3 to 9; full has the paper's",
    )
    paper.add_argument("--out", type=Path, metavar="DIR", help="default: figures/quick, or figures at full size")
    paper.add_argument("--whole-matrices", action="store_true", help="Figure 7 on whole matrices at quick size too")
    paper.add_argument("--plot-only", action="store_true", help="draw again from the CSV files, and compute nothing")
    _add_workers(paper)

    validate = command("validate", "repro.cases.commands:validate", "compare a run with the paper, in VALIDATION.md")
    validate.add_argument(
        "folder", nargs="?", type=Path, default=Path("figures"), metavar="DIR", help="default: figures"
    )

    scatter = command("scatter", "repro.cli.scatter:scatter", "sweep the sound round a body or in a room")
    scatter.add_argument("mesh", type=Path, metavar="MESH", help="a closed surface, in a mesher's or CAD format")
    loads = scatter.add_argument_group("sources", "Each use is a load case of its own, numbered from 0.")
    for name, read, metavar, summary in (
        ("source", values.point, "X,Y,Z", "a monopole at this position"),
        ("plane-wave", values.point, "DX,DY,DZ", "a plane wave that travels in this direction"),
        ("velocity", values.group_velocity, "GROUP=V|CSV|FIELD", VELOCITY_HELP),
    ):
        loads.add_argument(
            f"--{name}", type=_tagged(name, read), action="append", dest="loads", metavar=metavar, help=summary
        )
    loads.add_argument("--together", action="store_true", help="all of them sound together, as one case")
    loads.add_argument(
        "--monostatic", type=Path, metavar="CSV", help="in their place: a wave from each direction, heard there"
    )
    scatter.add_argument(
        "--impedance",
        type=values.group_impedance,
        action="append",
        default=[],
        metavar="GROUP=Z|CSV",
        help="a lining, in Pa·s/m for exp(-iωt), as 800+300j, or 0 if soft; or a table of frequency_hz, real, imag",
    )
    scatter.add_argument(
        "--plane",
        action="append",
        default=[],
        metavar="x|y|z=C",
        help="a rigid ground or plane of symmetry; up to three",
    )
    scatter.add_argument(
        "--soft-plane",
        action="append",
        default=[],
        metavar="x|y|z=C",
        help="a plane of zero pressure, as the sea's top",
    )
    scatter.add_argument("--interior", action="store_true", help="the air is inside the surface")
    scatter.add_argument(
        "--hz", type=values.range_or_file, required=True, metavar="FROM:TO:COUNT[:log]|CSV", help="frequencies"
    )
    scatter.add_argument("--probes", type=Path, metavar="CSV", help="one x, y, z in each row")
    scatter.add_argument("--far-field", type=Path, metavar="CSV", help="one direction x, y, z in each row")
    scatter.add_argument("--density", type=values.positive, default=1.2, metavar="RHO", help="in kg/m³ (1.2)")
    scatter.add_argument("--out", type=Path, required=True, metavar="DIR", help="for the results and the snapshots")
    scatter.add_argument(
        "--tol", type=values.tolerance, default=1e-6, metavar="T", help="relative error to aim for (1e-6)"
    )
    scatter.add_argument("--sound-speed", type=values.positive, default=340.0, metavar="C", help="in m/s (340)")
    scatter.add_argument(
        "--scale",
        type=values.positive,
        default=1.0,
        metavar="S",
        help="metres in a unit of the mesh, source and probes",
    )
    scatter.add_argument("--field-hz", type=values.positive, metavar="F", help="of the surface field (the highest)")
    scatter.add_argument(
        "--bands", type=values.count, metavar="N", help="add the levels in 1/N octaves, such as 1 or 3"
    )
    scatter.add_argument("--weighting", choices=["A"], type=str.upper, help="of the bands")
    scatter.add_argument("--sofa", type=Path, metavar="FILE", help="write HRTFs, with each source as an ear")
    scatter.add_argument("--rate", type=values.positive, metavar="HZ", help="put impulse responses in the SOFA file")
    scatter.add_argument(
        "--compress",
        choices=["yes", "no"],
        type=str.lower,
        help="keep the matrices in low-rank tiles (if dense ones would not fit, or be slower)",
    )
    scatter.add_argument("--no-pictures", action="store_true", help="write only the tables")
    _add_workers(scatter)

    plan = command("plan", "repro.cli.problems:plan", "list the values at which to run your solver")
    build = command("build", "repro.cli.problems:build", "run your solver or read its files, and save a model")
    for subparser in (plan, build):
        subparser.add_argument("problem", type=Path, metavar="PROBLEM.toml")
        subparser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the same for plan and build")
    _add_workers(build)

    sweep = command("sweep", "repro.cli.sweep:sweep", "evaluate a saved model")
    poles = command("poles", "repro.cli.analysis:poles", "list a saved model's resonances and quality factors")
    export = command("export", "repro.cli.analysis:export", "write a saved model as a state-space system")
    info = command("info", "repro.cli.info:info", "describe a saved model: its parameters, outputs and accuracy")
    for subparser in (sweep, poles, export, info):
        subparser.add_argument("folder", type=Path, metavar="DIR", help="the folder of build or scatter, or a model")
    sweep.add_argument(
        "--at",
        required=True,
        action="append",
        metavar="[NAME=]FROM:TO:COUNT[:log]|NAME=VALUE|CSV",
        help="a range or a value, once for each parameter, of which the ranges form a grid; or a file of values",
    )
    sweep.add_argument("--out", type=Path, required=True, metavar="CSV", help="for the outputs and their errors")
    sweep.add_argument("--plot", type=Path, metavar="PNG", help="draw the outputs, their errors and the poles")
    sweep.add_argument("--gradients", action="store_true", help="add the outputs' derivatives by each parameter")
    export.add_argument("--s", required=True, metavar="EXPRESSION", help='the Laplace variable, such as "2j*pi*f"')
    for subparser in (poles, export):
        subparser.add_argument("--along", metavar="NAME", help="the parameter that is the frequency")
        subparser.add_argument(
            "--at",
            type=values.named_number,
            nargs="+",
            action="extend",
            default=[],
            metavar="NAME=VALUE",
            help="the other parameters",
        )
    poles.add_argument("--out", type=Path, required=True, metavar="CSV", help="for the poles")
    export.add_argument("--out", type=Path, required=True, metavar="MAT", help="for A, B, C and D")
    return parser
