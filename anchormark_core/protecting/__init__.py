"""Protecting a ComfyUI graph with no wires."""
