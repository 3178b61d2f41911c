"""The files in `page/` that the server hands to browsers."""

TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

COMMON_FILES = (
    "page.css",
    "common-model.js",
    "common-view.js",
    "common-events.js",
    "api.js",
    "backup.js",
    "dom.js",
    "picking.js",
    "storage.js",
    "words.js",
)
CHECK_FILES = (
    "check.js",
    "check-model.js",
    "check-view.js",
    "check-row-view.js",
    "check-results-view.js",
    "check-queue.js",
    "addresses.js",
    "case.js",
    "claim.js",
    "file-store.js",
    "originals.js",
    "recheck.js",
    "time-left.js",
)
LEDGER_FILES = ("ledger.js", "ledger-model.js", "ledger-view.js", "stamps.js", "buyers.js")
SEAL_FILES = (
    "seal.js",
    "seal-model.js",
    "seal-view.js",
    "seal-queue.js",
    "comparison-view.js",
    "copies.js",
    "copies-view.js",
    "publishing.js",
    "receipts.js",
    "zip.js",
    "client-zip-2.5.1.js",
)

# Both tables give a file's name by its address. A public server serves only the first.
ASSETS = {"": "check.html"} | {name: name for name in COMMON_FILES + CHECK_FILES}
PRIVATE_ASSETS = {"seal": "seal.html", "ledger": "ledger.html"} | {name: name for name in SEAL_FILES + LEDGER_FILES}
