"""Field types that every input model shares: words, text, numbers and times."""

import re
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import core_schema

from spirofhir.model.errors import InputError

# XML cannot hold these, and PostgreSQL cannot hold NUL.
_UNPRINTABLE = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LINE_BREAK = re.compile("\r\n|[\r\n\x0b\x0c\x85\u2028\u2029]")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DATE_AND_TIME = re.compile(r"\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d")
_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}
# Each unknown field costs an error of its own.
MOST_FIELDS = 100
_YEARS = range(1880, 2200)
_WIDEST_OFFSET = timedelta(hours=14)  # FHIR's dateTime allows no more


def _name_bounds(schema: dict[str, Any]) -> None:
    """Behind a validator, pydantic writes a bound under its own name, not JSON Schema's."""
    for field in schema["properties"].values():
        for choice in field.get("anyOf", [field]):
            for ours, theirs in _BOUNDS.items():
                if ours in choice:
                    choice[theirs] = choice.pop(ours)


class Input(BaseModel):
    """The base of input models. It refuses unknown fields, so `height_m` cannot pass unnoticed."""

    model_config = ConfigDict(
        extra="forbid",
        allow_inf_nan=False,
        frozen=True,
        hide_input_in_errors=True,
        json_schema_extra=_name_bounds,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _null_as_default(cls, data: object) -> object:
        """Many serializers write null for whatever was not set."""
        if not isinstance(data, dict):
            return data
        if len(data) > MOST_FIELDS:
            raise ValueError(f"The object has over {MOST_FIELDS} fields")
        if None not in data.values():
            return data
        return data | {
            name: field.get_default(call_default_factory=True)
            for name, field in cls.__pydantic_fields__.items()
            if field.default is not None and data.get(name, "") is None and not field.is_required()
        }

    @classmethod
    def parse(cls, data: object, *, timezone: tzinfo | None = None) -> Self:
        """Validates plain data, reading times without an offset in `timezone`.

        Raises InputError.
        """
        try:
            return cls.model_validate(data, context={"timezone": timezone})
        except ValidationError as error:
            raise InputError.from_validation(error) from None


def empty_list(max_length: int | None = None) -> Any:
    """The field of a list that is empty by default. pydantic would deep-copy a `[]` each time."""
    return Field(default_factory=list, max_length=max_length, json_schema_extra={"default": []})


class Caseless:
    """Annotates a Literal, so that its words match in any case and with stray spaces."""

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        words = get_args(source)
        spellings = {_fold(word): word for word in words}

        def respell(value: object) -> object:
            if value in words or not isinstance(value, str):
                return value
            return spellings.get(_fold(value), value)

        return core_schema.no_info_before_validator_function(respell, handler(source))


def choices_of(annotation: Any) -> tuple[str, ...]:
    """The words of a Literal, however it is annotated or made optional."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(word for part in get_args(annotation) for word in choices_of(part))


def _fold(word: str) -> str:
    return word.strip().lower().replace(" ", "_").replace("-", "_")


def _paragraphs(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = _LINE_BREAK.sub("\n", value).strip()
    if found := _UNPRINTABLE.search(text):
        raise ValueError(
            f"Text holds the control character U+{ord(found[0]):04X}: check its encoding"
        )
    return text


def _one_line(value: object) -> object:
    text = _paragraphs(value)
    return re.sub(r"[\n\t]+", " ", text) if isinstance(text, str) else text


def _blank_as_absent(value: object) -> object:
    return None if isinstance(value, str) and not value.strip() else value


def _lower(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


def _require_date(value: object) -> object:
    # Left alone, pydantic reads 19640229 as seconds since 1970.
    if isinstance(value, str) and _DATE.match(value.strip()):
        return value.strip()
    if isinstance(value, date):
        return value
    raise ValueError("Write the date as YYYY-MM-DD")


def _require_time(value: object) -> object:
    if isinstance(value, str) and _DATE_AND_TIME.match(value.strip()):
        return value.strip()
    if isinstance(value, datetime):
        return value
    raise ValueError("Write the date and time as YYYY-MM-DDThh:mm:ss+hh:mm")


def _check_year(value: date) -> date:
    if value.year not in _YEARS:
        raise ValueError(f"The year must lie between {_YEARS[0]} and {_YEARS[-1]}")
    return value


def _fix_offset(value: datetime, info: ValidationInfo) -> datetime:
    _check_year(value)
    if value.tzinfo is None:
        zone = (info.context or {}).get("timezone")
        if zone is None:
            raise ValueError(
                "The time has no UTC offset: add one, such as -05:00, or set SPIROFHIR_TIMEZONE"
            )
        value = value.replace(tzinfo=zone)
        if value.utcoffset() != value.replace(fold=1).utcoffset():
            raise ValueError("The clocks changed around this local time: add its UTC offset")
    offset = value.utcoffset() or timedelta()
    if abs(offset) > _WIDEST_OFFSET or offset % timedelta(minutes=1):
        raise ValueError("The UTC offset must be whole minutes, within 14 hours")
    return value.replace(tzinfo=timezone(offset))


BlankAsAbsent = BeforeValidator(_blank_as_absent)

Line = Annotated[str, StringConstraints(min_length=1, max_length=300), BeforeValidator(_one_line)]
Text = Annotated[
    str, StringConstraints(min_length=1, max_length=20_000), BeforeValidator(_paragraphs)
]
Keyword = Annotated[Line, BeforeValidator(_lower)]
OptionalLine = Annotated[Line | None, BlankAsAbsent]
OptionalText = Annotated[Text | None, BlankAsAbsent]
OptionalKeyword = Annotated[Keyword | None, BlankAsAbsent]
Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Day = Annotated[date, BeforeValidator(_require_date), AfterValidator(_check_year)]
Instant = Annotated[datetime, BeforeValidator(_require_time), AfterValidator(_fix_offset)]
