"""The command that simulates orebodies."""

from pathlib import Path
from typing import Annotated

import typer

from raymine.cli.app import app
from raymine.cli.options import Address, Experiment, Labels, NoTracking, TrackingUri, read_labels


@app.command()
def simulate(
    spec: Annotated[Path, typer.Argument(metavar="SPEC", help="A file that names the samples and the grid.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for blocks.csv and its validation page.")],
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes; 1 needs no Ray.  [default: one per core, if that pays]")
    ] = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    no_tracking: NoTracking = False,
    experiment: Experiment = None,
    label: Labels = None,
) -> None:
    """Simulate realisations of an orebody from samples or drill holes."""
    from raymine.cli.display import show_table
    from raymine.cli.progress import watching
    from raymine.report.page import spelt
    from raymine.report.wording import counted
    from raymine.simulation import folder, job, page

    with watching() as monitor:
        outcome = job.simulate_job(
            monitor, spec, out, workers, address, tracking_uri, not no_tracking, experiment, read_labels(label)
        )
    summary, table = outcome.summary, page.figures_table(outcome.summary)
    print(
        f"{counted(summary['realisations'], 'realisation')} of {counted(summary['blocks'], 'block')}, "
        f"from {counted(summary['samples'], 'sample')} out of {counted(summary['rows'], 'row')}.\n"
    )
    show_table(table.header, ([spelt(cell) for cell in row] for row in table.rows), table.words)
    print(table.note, "", *(f"Note: {note}" for note in summary["notes"]), sep="\n")
    print(f"Wrote {out / folder.BLOCKS}. Check {out / folder.PAGE} before you plan with it.")
    if outcome.tracked:
        print(outcome.tracked)
