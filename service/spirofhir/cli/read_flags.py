"""The flags that say what a file lacks, which `analyze` and `submit` share."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_origin

import typer
from pydantic.fields import FieldInfo

from spirofhir.intake.options import ReadOptions
from spirofhir.model.errors import InputError
from spirofhir.model.fields import choices_of

if TYPE_CHECKING:
    from spirofhir.intake.streaming import FileReader

_PANEL = "What a file lacks"
_NAMED_OPTION = re.compile(rf"\boption ({'|'.join(ReadOptions.model_fields)}|test)\b")
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
Files = Annotated[
    list[Path], typer.Argument(help="Files or folders, or - for standard input.", readable=False)
]
Choice = Annotated[str | None, typer.Option(help="Goes before the test's and the site's.")]
Curves = Annotated[bool, typer.Option("--curves", help="Put the curves in the FHIR Bundle.")]
_OWN_FLAGS = {
    "session": Annotated[
        Path | None,
        typer.Option(
            help="A JSON file with any part of a Session.",
            exists=True,
            dir_okay=False,
            rich_help_panel=_PANEL,
        ),
    ],
    "test": Annotated[
        int | None, typer.Option(min=1, help="Take only this test of a file that holds several.")
    ],
    "same_patient": Annotated[
        bool,
        typer.Option(
            "--same-patient",
            help="The patient's details hold for all of the files.",
            rich_help_panel=_PANEL,
        ),
    ],
}


@dataclass(frozen=True)
class ReadFlags:
    """What the command line says about the files that it names."""

    options: ReadOptions
    supplement: dict[str, Any] | None
    session_file: Path | None
    test: int | None
    same_patient: bool

    def reader(self) -> "FileReader":
        """What reads files as these flags say."""
        from spirofhir.intake.streaming import FileReader

        return FileReader(self.options, self.supplement, self.test)

    def check_fit(self, file_count: int) -> None:
        """Refuses to give one patient's or one test's details to many files."""
        from spirofhir.intake.complete import given_data, personal_field, single_test_field

        given = given_data(self.options, self.supplement)
        if file_count < 2:
            return
        if not self.same_patient and (name := personal_field(given)):
            raise InputError(
                f"This describes one patient, but there are {file_count} files:"
                " add --same-patient if they are all that patient's",
                path=name,
            )
        if name := single_test_field(given):
            raise InputError(
                f"This describes one test, but there are {file_count} files", path=name
            )


def takes_read_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command a flag for each of ReadOptions, gathered in its parameter `flags`."""
    annotations: dict[str, Any] = dict(_OWN_FLAGS)
    for name, field in ReadOptions.model_fields.items():
        option = typer.Option(help=_help(field), metavar="", rich_help_panel=_PANEL)
        repeatable = get_origin(field.annotation) is tuple
        annotations[name] = (
            Annotated[list[str] | None, option] if repeatable else Annotated[str | None, option]
        )

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        command(flags=_gather({name: arguments.pop(name) for name in annotations}), **arguments)

    parameters = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
    parameters += [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if name == "same_patient" else None,
            annotation=annotation,
        )
        for name, annotation in annotations.items()
    ]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {p.name: p.annotation for p in parameters}
    return with_flags


def _help(field: FieldInfo) -> str:
    words = choices_of(field.annotation)
    text = " ".join((field.description or "").split())
    return f"{text} One of {', '.join(words)}." if words else text


def _gather(values: dict[str, Any]) -> ReadFlags:
    from spirofhir.intake.json_body import parse_json

    session, test, same_patient = (values.pop(name) for name in _OWN_FLAGS)
    try:
        options = ReadOptions.parse({k: v for k, v in values.items() if v is not None})
    except InputError as error:
        raise InputError(error.faults[0].message, path=_flag(error.faults[0].path)) from None
    try:
        supplement = parse_json(session.read_bytes()) if session else None
    except InputError as error:
        raise InputError(str(error), path="--session") from None
    return ReadFlags(options, supplement, session, test, same_patient)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def printable(text: str) -> str:
    """Replaces control characters, by which a file's name could command the terminal."""
    return _CONTROLS.sub("\ufffd", text)


def in_flags(message: str) -> str:
    """A message with its options spelled as they are typed."""
    return printable(_NAMED_OPTION.sub(lambda found: f"option {_flag(found[1])}", message))
