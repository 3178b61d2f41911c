"""The files in `page/` that the server hands to browsers."""

TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}

CHECK_FILES = ("page.css", "page.js", "parts.js", "picking.js", "claim.js", "records.js")
SEAL_FILES = ("seal.js", "comparison.js", "zip.js", "client-zip-2.5.1.js")

# Both tables give a file's name by its address. A public server serves only the first.
ASSETS = {"": "index.html"} | {name: name for name in CHECK_FILES}
PRIVATE_ASSETS = {"seal": "seal.html"} | {name: name for name in SEAL_FILES}
