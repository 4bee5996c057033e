"""lcpform export."""

from itertools import islice
from typing import Annotated

import typer

from lcpform.cli import VERDICT
from lcpform.cli.shared import Problem, Select, listing, load, only, reporting
from lcpform.formats.files import as_path
from lcpform.methods import METHODS

EPILOG = listing(
    "Formulations", {name: row.summary for name, row in METHODS.items() if not row.native}
)


def command(
    problem: Problem,
    formulation: Annotated[str, typer.Argument(metavar="FORMULATION", help="See below.")],
    file: Annotated[str, typer.Argument(metavar="FILE", help="It ends in .lp, .mps or .nl.")],
    select: Select = None,
) -> int:
    """Write a formulation of the problem as a file for another solver."""
    with reporting() as progress:
        entry = only(load(problem, select, progress), problem, "export")
        from lcpform.formulations.exporting import export

        export(entry.lcp, formulation, file)
        # A file that may lack solutions says so in its first two lines, where few would look.
        with as_path(file).open(encoding="ascii") as lines:
            if warning := "".join(islice(lines, 2)).partition("WARNING: ")[2]:
                progress.note(f"{warning.splitlines()[0]}: sos1 needs no bounds")
    return VERDICT
