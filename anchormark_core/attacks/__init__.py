"""The edits that a picture or a clip meets on its way round the web."""
