"""`spirofhir reference`."""

from pathlib import Path
from typing import Annotated

import typer

from spirofhir.model.errors import InputError

# `analyze` writes these, and this command does not.
_DOCUMENT_ENDINGS = (".pdf", ".xml", ".json", ".jsonl", ".ndjson", ".hl7")


def reference(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="A table with sex, age_years and height_cm, or - for stdin. The columns of"
            " further tables are joined to it by an ID, such as SEQN."
        ),
    ],
    reference: Annotated[
        str | None, typer.Option(help="For rows without one of their own. Default: the site's.")
    ] = None,
    index: Annotated[
        list[str] | None,
        typer.Option(help="Repeatable. Default: fev1, fvc, fev1_fvc and those in the table."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A .csv, .csv.gz, .xlsx or .parquet file. Default: stdout."
        ),
    ] = None,
    prefix: Annotated[str, typer.Option(help="Goes before the name of each new column.")] = "",
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HEADING=ROLE",
            help="Repeatable. What a column holds: sex, age_years, height_cm, ethnicity, an index"
            " such as fev1 or post_fvc_ml, pre, post or ignore.",
        ),
    ] = None,
    encoding: Annotated[str | None, typer.Option(help="Such as windows-1252.")] = None,
    guideline: Annotated[
        str | None, typer.Option(help="Whose rules interpret the rows. Default: the site's.")
    ] = None,
    sex_coding: Annotated[str | None, typer.Option(help="Such as 1=male,2=female.")] = None,
    ethnicity_coding: Annotated[
        str | None, typer.Option(help="gli, nhanes, or such as 1=caucasian,2=african_american.")
    ] = None,
    sheet: Annotated[
        list[str] | None,
        typer.Option(help="A workbook's sheet, by name or number. Repeat it for each workbook."),
    ] = None,
    key: Annotated[str | None, typer.Option(help="The ID that joins several tables.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Default: one for each core.")] = None,
) -> None:
    """Add reference values, z-scores, the pattern and the response to a table of people."""
    from contextlib import ExitStack

    from spirofhir.analysis.guidelines import guideline_named
    from spirofhir.cli.outputs import Inputs, StreamOutput
    from spirofhir.cli.scored_table import closing_lines, open_tables, write_scored
    from spirofhir.cli.workers import unwinding_on_signals
    from spirofhir.intake.people_codings import read_codings
    from spirofhir.intake.people_columns import roles_given
    from spirofhir.intake.people_file import open_people
    from spirofhir.reference import ReferenceLibrary
    from spirofhir.settings import load_settings
    from spirofhir.tables.write import check_ending
    from spirofhir.workflow.people_tables.scoring import TableScorer, indices_named

    if output:
        check_ending(output, _DOCUMENT_ENDINGS)
    settings = load_settings()
    rules = guideline_named(
        (guideline or settings.guideline).strip().lower(),
        path="--guideline" if guideline else "SPIROFHIR_GUIDELINE",
    )
    default = reference or settings.reference or rules.reference
    library, indices = ReferenceLibrary(settings.reference_files), indices_named(index or ())
    roles, codings = roles_given(column or ()), read_codings(sex_coding, ethnicity_coding)
    with unwinding_on_signals(), StreamOutput(output, Inputs(files)) as sink, ExitStack() as stack:
        try:
            tables = open_tables(stack, files, sheet or [], encoding)
        except InputError as error:
            if error.faults[0].path:
                raise
            raise type(error)(str(error), path=str(files[0])) from None
        file, blocks = open_people(tables, roles, codings, indices=indices, key=key)
        scorer = TableScorer(file.people, library, rules, default, indices, prefix)
        summary = write_scored(tables[0], file, blocks, scorer, sink, jobs)
    for line in closing_lines(file, scorer, summary):
        typer.echo(line, err=True)
