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
    name_recipients: bool = False  # in a notice and in a bundle of evidence

    def __post_init__(self) -> None:
        for name in TEXTS:  # a tab in pasted text would be spelled out, like other control characters
            object.__setattr__(self, name, getattr(self, name).replace("\t", TAB))


TEXTS = [field.name for field in fields(Claim) if field.type is str]
NO_CLAIM = Claim()
