"""Pictures as files and as tensors, their geometry, and the edits that they meet."""
