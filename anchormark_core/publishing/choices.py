"""What a user asks to be done to a sealed file. By default, nothing."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from ..common.errors import InputError

NO_LABEL = "none"
LABELS = (NO_LABEL, "generated", "edited")
MAX_TEXT_LENGTH = 2000  # characters
NOT_IN_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Publishing:
    label: str = NO_LABEL  # "generated" by a model, or "edited" with one
    creator: str = ""
    rights: str = ""
    china_producer: str = ""  # who made it, for China's label
    without_workflow: bool = False
    sign: bool = False  # with Content Credentials

    def __post_init__(self) -> None:
        if self.label not in LABELS:
            raise InputError(f"'label' must be one of: {', '.join(LABELS)}.")
        for name in ("creator", "rights", "china_producer"):
            text = getattr(self, name)
            if not isinstance(text, str) or NOT_IN_XML.search(text.replace("\r\n", "\n")) or len(text) > MAX_TEXT_LENGTH:
                raise InputError(f"'{name}' must be text of at most {MAX_TEXT_LENGTH:,} characters, with no control characters.")
            object.__setattr__(self, name, text.replace("\r\n", "\n").strip())
        for name in ("without_workflow", "sign"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"'{name}' must be true or false.")

    @classmethod
    def pick_from(cls, values: Mapping[str, Any]) -> "Publishing":
        """Return the choices that are among these values."""
        return cls(**{field.name: values[field.name] for field in fields(cls) if field.name in values})

    @property
    def has_labels(self) -> bool:
        return self.label != NO_LABEL or bool(self.creator or self.rights or self.china_producer)

    @property
    def is_asked(self) -> bool:
        return self.has_labels or self.without_workflow or self.sign

    def describe(self, joint: str = "and") -> str:
        """Say what a file is afterwards."""
        deeds = {"labelled": self.has_labels, "cleared of its workflow": self.without_workflow, "signed": self.sign}
        *others, last = [deed for deed, is_done in deeds.items() if is_done] or [""]
        return f"{', '.join(others)} {joint} {last}" if others else last


NOTHING = Publishing()
