"""Stand-ins for the videos of ComfyUI 0.35 and later. This file is loaded by the server, as a node pack."""

from dataclasses import replace

from comfy_api.latest import InputImpl

OLD_COMPONENTS = InputImpl.VideoFromComponents


class CroppedFile(InputImpl.VideoFromFile):
    """Its crop is private, and its stream's source is still the whole file."""

    def __init__(self, file, width):
        super().__init__(file)
        self.__width = width

    def get_dimensions(self):
        return self.__width, super().get_dimensions()[1]

    def get_components(self):
        parts = super().get_components()
        return replace(parts, images=parts.images[:, :, : self.__width])

    def get_color_space(self):
        return "HDR"


class VideoFromComponents(OLD_COMPONENTS):
    def __init__(self, components, bit_depth=8, color_space="sRGB", chroma_subsampling="420"):
        super().__init__(components, bit_depth)
        self.__color_space, self.__chroma_subsampling = color_space, chroma_subsampling

    def get_color_space(self):
        return self.__color_space


class TestNewerVideo:
    """From here to TestDescribeVideo, ComfyUI's videos are the newer ones."""

    RETURN_TYPES, FUNCTION = ("VIDEO",), "run"

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {"video": ("VIDEO",), "crop": ("INT",)}}

    def run(self, video, crop):
        InputImpl.VideoFromComponents = VideoFromComponents
        if crop:
            return (CroppedFile(video.get_stream_source(), crop),)
        return (VideoFromComponents(video.get_components(), 10, "HDR PQ", "444"),)


class TestDescribeVideo:
    RETURN_TYPES, FUNCTION, OUTPUT_NODE = (), "run", True

    @classmethod
    def INPUT_TYPES(cls):
        return {"required": {"video": ("VIDEO",)}}

    def run(self, video):
        InputImpl.VideoFromComponents = OLD_COMPONENTS
        settings = {name.partition("__")[2]: value for name, value in vars(video).items() if isinstance(value, str | int)}
        return {"ui": {"results": [{"size": video.get_dimensions(), **settings}]}}


NODE_CLASS_MAPPINGS = {each.__name__: each for each in (TestNewerVideo, TestDescribeVideo)}
