"""Reading ComfyUI's graphs, as plain data."""
