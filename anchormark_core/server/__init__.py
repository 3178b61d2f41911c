"""The page that checks files, and its routes: the same in ComfyUI and on their own."""
