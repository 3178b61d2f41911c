"""A sealed picture that is sold to many buyers."""

from dataclasses import replace

from anchormark_core import Ledger, Sealer, Verifier, check, load_picture
from anchormark_core.copying.master import prepare_master
from anchormark_core.ledger.nouns import File
from anchormark_core.media.pictures import encode
from anchormark_core.sealing.job import Books

from evidence import MARKUP, READERS, sealed
from helpers import KEY

VERIFIER = Verifier([KEY], READERS, search="none")


class Shop:
    """All buyers are in the ledger, and a copy is made when it is asked for."""

    def __init__(self, folder, pixels=None, message=MARKUP, buyers=200, name="master.png"):
        self.ledger = Ledger(folder / "ledger")
        (folder / name).write_bytes(encode(sealed().pixels if pixels is None else pixels, "PNG"))
        self.copier = prepare_master(folder / name, name, Sealer(KEY, message, readers=READERS), Books(self.ledger)).copier
        self.master = load_picture(name, self.copier.data)
        with self.ledger.write() as changes:
            for number in range(buyers):
                file = File(name, f"{name} {number}", time="2026-01-01T00:00:00+00:00")
                changes.add_copy(self.copier.digest, replace(self.copier.mark, recipient=f"buyer {number}"), file)

    def copy_for(self, buyer):
        return load_picture("copy", self.copier.make_copy(buyer, "copy.png", self.ledger)[0])

    def check(self, pixels):
        return check(VERIFIER, (pixels * 255).round() / 255, self.ledger)


def list_names(result):
    return sorted(recipient.name for recipient in result.recipients)
