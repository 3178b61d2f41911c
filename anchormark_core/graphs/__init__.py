"""Reading and rewriting ComfyUI's graphs, as plain data."""
