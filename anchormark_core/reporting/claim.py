"""What the sender of a report or a notice says."""

from dataclasses import dataclass, fields

TAB = "    "


@dataclass(frozen=True)
class Claim:
    claimant: str = ""
    found_at: str = ""  # a result may have its own, and so with `original_at`
    original_at: str = ""
    contact: str = ""
    statement: str = ""  # of ownership
    check_at: str = ""  # the address of the owner's public page

    def __post_init__(self) -> None:
        for field in fields(self):  # a tab in pasted text would be spelled out, like other control characters
            object.__setattr__(self, field.name, getattr(self, field.name).replace("\t", TAB))


NO_CLAIM = Claim()
