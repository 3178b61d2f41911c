"""Telling a generator's prompts and settings from the rest of a file's text."""

import re

PROMPT_NAMES = re.compile(
    r"(.*[ _.:-])?((positive|negative|ai|comfy(ui)?)[ _-]?)?(prompts?|workflows?)(api|information|json|text|\d|[ _.:-].*)?", re.I
)
# Of ComfyUI and its packs, AUTOMATIC1111 and its forks, InvokeAI, Fooocus, SwarmUI, Easy Diffusion, and IPTC's own field.
NAMES = re.compile(
    rf"{PROMPT_NAMES.pattern}|(\w*[ _.:-])?((ai|comfy(ui)?)[ _-]?)?parameters([ _-]?(json|text))?"
    r"|(positive|negative)([ _-]?(text|\d))?"
    r"|extras|postprocessing|invokeai(_\w+)?|sd-metadata|dream|fooocus_scheme|generation[ _]?(data|time|parameters)"
    r"|seed|steps|num_inference_steps|sampler(_name)?|scheduler|cfg([ _]scale)?|guidance_scale|use_\w+_model|lora_alpha|loras?",
    re.I,
)
OWNERS_NAMES = re.compile(r"author|artist|creator|copyright|rights|aigc", re.I)
JSON_START = re.compile(r"""\s*([\w .-]{1,40}:\s*)?"?\s*[\[{]""")  # ComfyUI's EXIF has a name first, and videos quote it again
JSON_KEY = re.compile(
    r"""["'](\w*(prompt|workflow|seed|sampler|lora|ckpt|checkpoint)\w*|steps|cfg\w*|nodes|class_type|uc|model)\\*["']\s*:""", re.I
)
SETTINGS = re.compile(
    r"\bSteps: \d+,|^\s*(negative|positive)[ _]prompt\s*[:=]|\A\s*(prompt|workflow)\s*[:=]|\bSeed: \d+"
    r"|<lora:|<\w+:(prompt|workflow)>"
    r"|Job ID: [0-9a-f-]{36}|\s--(ar \d+:\d+|v \d|niji|stylize \d)",  # the last are Midjourney's
    re.I | re.M,
)
GENERATOR_NAMES = ("software", "source")
DESCRIPTION = re.compile(r"(image)?description|comment", re.I)
# What is unmistakable even among a file's compressed bytes.
TRACES = (
    *("class_type", "last_node_id", "Negative prompt: ", ", Sampler: ", "sui_image_params", "invokeai_metadata"),
    *('"prompt":', '"negative_prompt"'),
)
TRACE = re.compile(b"|".join(re.escape(trace.encode(coding)) for trace in TRACES for coding in ("ascii", "utf-16-le")))
PROMPT_KEY = re.compile(rb'prompt\\?"\s*:|\x66prompt|\x6fnegative_prompt')  # in JSON or in CBOR


def names_novelai(name: str, text: str) -> bool:
    return name.lower() in GENERATOR_NAMES and text.startswith("NovelAI")


def is_workflow(name: str, text: str, describes_by_prompt: bool = False) -> bool:
    """Tell whether a named text says how a picture was generated. NovelAI `describes_by_prompt`, with nothing to show it."""
    if TRACE.search(text.encode(errors="replace")):
        return True
    if OWNERS_NAMES.fullmatch(name):
        return False
    if NAMES.fullmatch(name) or (describes_by_prompt and DESCRIPTION.fullmatch(name)):
        return True
    return bool((JSON_START.match(text) and JSON_KEY.search(text)) or SETTINGS.search(text))


def decode_loosely(data: bytes) -> str:
    """Return text of any encoding, well enough to judge it. Dropping the zeros leaves UTF-16's ASCII."""
    text = data.removeprefix(b"UNICODE\0").removeprefix(b"ASCII\0\0\0").replace(b"\0", b"")
    return text.removeprefix(b"\xff\xfe").removeprefix(b"\xfe\xff").decode(errors="replace")
