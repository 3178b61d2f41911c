"""Where files were found: from downloaders' files, browsers' records and users' lists. Nothing here fetches anything."""
