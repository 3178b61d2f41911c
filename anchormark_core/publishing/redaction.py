"""What must not be carried on from a file's earlier Content Credentials."""

import json
from typing import Any

from ..common.errors import InputError
from .workflows import PROMPT_KEY, is_workflow

THUMBNAIL = "c2pa.thumbnail"  # it shows the picture before it was sealed, and is often as large
FIXED = ("c2pa.actions", "c2pa.hash", "c2pa.ingredient")  # which cannot be redacted
HAS_PROMPT = "its earlier Content Credentials hold a prompt that cannot be taken out. Leave it unsigned, which drops them"


def is_private(label: str, assertion: object, without_workflow: bool) -> bool:
    if label.startswith(THUMBNAIL):
        return True
    if not without_workflow:
        return False
    text = json.dumps(assertion)
    if not label.startswith(FIXED):
        return is_workflow(label, text)
    if PROMPT_KEY.search(text.encode()):
        raise InputError(HAS_PROMPT)
    return False


def list_redactions(manifests: dict[str, Any], without_workflow: bool) -> list[str]:
    """Return the addresses of the assertions that must go. `manifests` are from the library's detailed account."""
    return [
        f"self#jumbf=/c2pa/{name}/c2pa.assertions/{label}"
        for name, manifest in manifests.items()
        for label, assertion in manifest.get("assertion_store", {}).items()
        if is_private(label, assertion, without_workflow)
    ]
