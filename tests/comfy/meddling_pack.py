"""Stand-ins for other packs' savers and prompt handlers. This file is loaded by the server, as a node pack.

A request's `meddle` says what the handlers do with it.
"""

import copy
import sys

import nodes
from comfy_execution.graph_utils import GraphBuilder
from server import PromptServer

SERVER = PromptServer.instance
SENT = {}


def break_once():
    (module,) = (module for name, module in list(sys.modules.items()) if name.endswith(".nodes.adapters.protection"))
    working = module.protect_graph

    def broken(*_):
        module.protect_graph = working
        raise ZeroDivisionError("planted")

    module.protect_graph = broken


def early(request):
    SENT["request"] = copy.deepcopy(request)
    meddle = request.get("meddle")
    if meddle == "plant a fault":
        break_once()
    if meddle == "drop unlinked nodes":
        request["prompt"] = {name: node for name, node in request["prompt"].items() if "Protect" not in node["class_type"]}
    if meddle == "raise":
        raise RuntimeError("another pack's fault")
    return request


def restore(request):
    SERVER.on_prompt_handlers.remove(restore)
    return SENT["request"]


def late(request):
    meddle = request.get("meddle")
    if meddle == "add a saver":
        saver = next(node for node in request["prompt"].values() if node["class_type"] == "SaveImage")
        request["prompt"]["added"] = {**saver, "inputs": {**saver["inputs"], "filename_prefix": "protect/added"}}
    if meddle == "restore in the end":
        SERVER.add_on_prompt_handler(restore)
    return SENT["request"] if meddle == "restore" else request


SERVER.on_prompt_handlers.insert(0, early)
SERVER.add_on_prompt_handler(late)


def output_node(name, function, **inputs):
    members = {"INPUT_TYPES": classmethod(lambda _: {"required": inputs}), "run": staticmethod(function)}
    return name, type(name, (), {"RETURN_TYPES": (), "OUTPUT_NODE": True, "FUNCTION": "run", **members})


def combine(images, frame_rate):
    return {"ui": {"frames": [len(images)]}}


def save_in_secret(image):
    builder = GraphBuilder()
    builder.node("SaveImage", images=image, filename_prefix="protect/hidden")
    return {"result": (), "expand": builder.finalize()}


def upload(bundle):
    return nodes.SaveImage().save_images(bundle, "protect/uploaded")


class Bundle:
    RETURN_TYPES, FUNCTION = ("BUNDLE",), "run"

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {"image": ("IMAGE",)}}

    def run(self, image):
        return (image,)


NODE_CLASS_MAPPINGS = dict(
    [
        output_node("VHS_VideoCombine", combine, images=("IMAGE",), frame_rate=("FLOAT",)),
        output_node("PreviewAndMore", save_in_secret, image=("IMAGE",)),
        output_node("PostToGallery", upload, bundle=("BUNDLE",)),
        ("Bundle", Bundle),
    ]
)
