"""The end of a report: how its files were checked, and what that does not show. It speaks only of what the report has."""

from dataclasses import dataclass

from ..common.version import __version__
from ..verification.known_marks import HOW_FOUND
from ..verification.result import Result
from ..verification.verifier import Verifier

THE_MARK = (
    "AnchorMark hides a message in a picture with a secret key. The mark cannot be seen, and outlasts cropping, resizing and "
    "compression. A message is shown only if its authentication code is right, or if the file has the very mark of a known "
    "original. So it is exactly what the key's holder wrote."
)
CHANCE = "The chance of a false match counts every record, rotation, size and crop that was tried."
LIKENESS = "A likeness is not a mark. It says that a file looks like an original, which you can judge by eye."
EVIDENCE = (
    "A mark is evidence, not proof. It can be copied onto another picture without the key, which is why a file is also "
    "compared with the original, where there is one. It does not show who owns the rights."
)
RECORDS = "The record and its date come from the sender's own computer."
STAMPS = (
    "A time stamp shows that a picture existed by its date, and not who made it. This page only repeats that date. "
    "To check it yourself, ask the sender for the bundle of evidence, which holds the authority's signature."
)
RECIPIENTS = (
    "Each buyer's copy has a faint pattern of its own. A buyer's p-value bounds the chance that any buyer whose copy was not "
    "used would match so well. It names a copy and not who leaked it: a copy can be stolen, and the key's holder can make any."
)
GIVEN_ORIGINAL = "An original that has no date is a file that the sender supplied."
SENDER = "The sender wrote the names, the addresses and any statement, and chose which files to show."
NO_MARK = "Finding no mark proves nothing: heavy edits or regeneration can remove one."
UNSIGNED = "This page is not signed."
BY_KEY = "Whoever holds the key can repeat the check on the file with the same SHA-256."
BY_KEY_AND_RECORDS = (
    "To repeat the check on the file with the same SHA-256 takes the key, and also the sender's ledger or original. "
    "The key alone gives no comparison"
)
FINGERPRINT = "The key's fingerprint only names the key, which is not in this page."
BY_SERVER = "The files were checked by a public page of the mark's owner, which holds the key and any records."
BY_VISITOR = "Anyone can repeat the check by giving the same files to that page."


def word_method(verifier: Verifier, search: str | None = None) -> str:
    keys = ", ".join(sorted(key.fingerprint for key in verifier.keys))
    rate = verifier.false_positive_rate
    search = search or verifier.search
    return f"AnchorMark {__version__}, search: {search}, false-positive rate: {rate:g}, key fingerprints: {keys}."


@dataclass
class Method:
    """What a report's results rest on."""

    is_public: bool = False  # whether they are a public server's, for a visitor
    has_records: bool = False
    has_stamps: bool = False
    has_recipients: bool = False
    has_given_originals: bool = False
    has_likenesses: bool = False
    has_helped_finds: bool = False  # of marks that were tested for where a record or an original had them

    def add(self, result: Result) -> None:
        self.has_recipients |= bool(result.recipients)
        for finding in result.findings:
            if record := finding.record:
                self.has_records |= bool(record["time"])
                self.has_stamps |= bool(record["stamped"])
                self.has_given_originals |= not record["time"]
            self.has_likenesses |= finding.resembles is not None
            self.has_helped_finds |= finding.found_by in HOW_FOUND

    def word_repetition(self) -> str:
        if self.is_public:
            return BY_VISITOR
        if self.has_helped_finds:
            return f"{BY_KEY_AND_RECORDS}, and may not find a mark that was found with their help. {FINGERPRINT}"
        if self.has_records or self.has_given_originals:
            return f"{BY_KEY_AND_RECORDS}. {FINGERPRINT}"
        return f"{BY_KEY} {FINGERPRINT}"

    def list_points(self) -> list[str]:
        origins = {BY_SERVER: self.is_public, RECORDS: self.has_records, GIVEN_ORIGINAL: self.has_given_originals, SENDER: True}
        points = {
            THE_MARK: True,
            CHANCE: not self.is_public,
            LIKENESS: self.has_likenesses,
            EVIDENCE: True,
            " ".join(sentence for sentence, applies in origins.items() if applies): True,
            STAMPS: self.has_stamps,
            RECIPIENTS: self.has_recipients,
            NO_MARK: True,
            f"{UNSIGNED} {self.word_repetition()}": True,
        }
        return [point for point, applies in points.items() if applies]
