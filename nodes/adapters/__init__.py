"""Adapters between ComfyUI and the core. None of them defines a node."""
