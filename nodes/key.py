"""The node that turns a key's name into the key."""

from comfy_api.latest import io

from ..anchormark_core.common.errors import InputError
from ..anchormark_core.keys.key import Key
from .adapters.host import home, key_store, make_node_ui, notify
from .adapters.sockets import EVERYDAY, KeySocket


class AnchorMarkKey(io.ComfyNode):
    @classmethod
    def define_schema(cls) -> io.Schema:
        return io.Schema(
            node_id="AnchorMarkKey",
            display_name="AnchorMark Key",
            category=EVERYDAY,
            description="Loads your secret watermark key by its name. The key itself never enters the workflow or a picture.",
            search_aliases=["key for a watermark", "secret"],
            inputs=[
                io.String.Input(
                    "name", default="my-key", tooltip="The key's name, never the secret. It is saved with the workflow."
                ),
                io.Boolean.Input(
                    "create_if_missing",
                    default=False,
                    tooltip="For scripts: make a new random key if there is none of this name. None is ever replaced.",
                    advanced=True,
                ),
            ],
            outputs=[KeySocket.Output("key", tooltip="For the nodes that mark and verify.")],
            has_intermediate_output=True,
        )

    @classmethod
    def fingerprint_inputs(cls, name: str = "", create_if_missing: bool = False) -> str:
        """Return a stamp of the key's file. It is saved in PNGs, so it holds the file's age and nothing of its contents."""
        try:
            path = key_store().path(name or "")
            return str(path.stat().st_mtime_ns)
        except (OSError, InputError):
            return "missing"

    @classmethod
    def execute(cls, name: str, create_if_missing: bool) -> io.NodeOutput:
        store = key_store()
        is_new = create_if_missing and not store.has(name)
        if is_new:
            store.add(name, Key.generate())
            notify(f"A new key named '{name}' was created, since create_if_missing is on. Your earlier marks need their own key.")
        key = store.load(name)
        where = store.path(name).relative_to(home().parent).as_posix()
        text = f"Fingerprint: {key.fingerprint}."
        if not store.is_backed_up(key):
            text += f"\nBack up {where} in ComfyUI's user folder: without it, your marks can never be read."
        if is_new:
            text = f"Created a new key. {text}"
        return io.NodeOutput(key, ui=make_node_ui([text]))
