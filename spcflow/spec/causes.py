"""The lists from which operators choose an alarm's cause, and the action that they took."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationError

from spcflow.core.names import fold
from spcflow.core.options import OneOrMore, Options
from spcflow.spec.document import read_document
from spcflow.spec.variables import Variables

LONGEST_CHOICE = 200


def _distinct(texts: tuple[str, ...]) -> tuple[str, ...]:
    seen = set()
    for text in texts:
        if not 0 < len(text.strip()) <= LONGEST_CHOICE:
            raise ValueError(f"give each item from 1 to {LONGEST_CHOICE} characters")
        if fold(text) in seen:
            raise ValueError(f"'{text}' is listed twice; remove one")
        seen.add(fold(text))
    return tuple(text.strip() for text in texts)


Choices = Annotated[OneOrMore[str], AfterValidator(_distinct)]


class CausesSpec(Options):
    """What an acknowledgement may say of an alarm."""

    causes: Choices = Field((), description="The causes that an acknowledgement may give an alarm.")
    actions: Choices = Field((), description="The actions that an acknowledgement may say were taken.")

    def choices(self) -> dict[str, list[str]]:
        return {"causes": list(self.causes), "actions": list(self.actions)}


def choices_in(spec: Path) -> dict[str, list[str]] | None:
    """Only these two keys are read, so operators need none of the spec's secrets. None if they are faulty."""
    document = read_document(spec)
    if not isinstance(document.data, dict):
        return None
    variables = Variables(document, os.environ)
    written = variables.fill({key: document.data.get(key) for key in CausesSpec.model_fields})
    try:
        return None if variables.unfilled else CausesSpec.model_validate(written).choices()
    except ValidationError:
        return None
