"""The stages of the pixel search, by the search that adds them. The likely and cheap ones come first.

`Stage` says what each field means. A match's score grows with its radius, so each kind of copy is scanned for as much of the
anchor as it can show. `slip`, `keep` and `faintest` trade time for weak marks, and were tuned with `anchormark bench misses`.
After any change, `anchormark bench-releases` must show that no copy which a release reads is lost.
"""

from typing import Any

from .stage import ANY_ANGLE, FLIPS, SIDEWAYS, SMALLEST_DISC, TURNS, UNFLIPPED, UPRIGHT, Effort, Flips, Paint, Scan, Stage

# radii in cells: about the anchor's in originals of 512, 768 and 1024 px
SMALL = 14
MEDIUM = 18
LARGE = 22
WIDE = 28  # takes in some of the field too. A picture's subject often fills its middle, and keeps little of the mark
PIECE_RADIUS = 28  # of the part of a piece that is sought in the field
STRETCH = 1 / 0.6  # one side squashed by 40%
INSET = 0.37  # the least scale at which a picture is sought among other things
LARGE_INSET = 0.7  # that at which it is sought at any angle, short of the deep search
TURNED = Scan.TURNED
STRETCHED = Scan.STRETCHED
SHIFTED = Scan.SHIFTED
PIECE = Scan.PIECE
ALL = tuple(Effort)
THOROUGH = (Effort.THOROUGH,)
USUAL = (Effort.USUAL,)
SHARP = Paint.SHARP


# fmt: off
def about_the_centre(flips: Flips) -> tuple[Stage, ...]:
    common: Any = {"scan": TURNED, "flips": flips, "efforts": ALL, "brief": True}
    return (
        Stage(
            name="turned", copies="turned about its centre, at its own size",
            across=None, radius=40, slip=0.5, keep=1, faintest=3.6, zoom=0, **common,
        ),
        Stage(
            name="turned and resized", copies="turned and resized about its centre",
            across=(84, 260), radius=44, slip=0.6, keep=1, faintest=4.9, **common,
        ),
        Stage(
            name="turned and resized, small", copies="a small one of those",
            across=(20, 84), radius=26, slip=0.55, keep=2, faintest=4.1, **common,
        ),
    )


def weak_about_the_centre(flips: Flips) -> Stage:
    return Stage(
        name="turned and resized, weak", copies="a small one of those, whose anchor barely stands out",
        scan=TURNED, across=(30, 90), radius=15, slip=0.3, keep=8, faintest=3.8, flips=flips, colour=True, paint=Paint.PLAIN,
    )


STAGES = {
    "rotation": (
        *about_the_centre(TURNS),
        weak_about_the_centre(TURNS),
        Stage(
            name="turned and resized, very large", copies="one of those from an original of more than 2000 px",
            scan=TURNED, across=(260, 380), radius=44, slip=0.6, keep=1, flips=TURNS, efforts=ALL,
        ),
    ),
    "quick": (
        *about_the_centre(FLIPS),
        Stage(
            name="stretched", copies="stretched, mirrored or turned by quarters, with its centre kept",
            scan=STRETCHED, across=(84, 260), radius=LARGE, slip=0.6, keep=2, faintest=4.5, stretch=STRETCH, efforts=ALL,
            brief=True,
        ),
        Stage(
            name="stretched, small", copies="a small one of those",
            scan=STRETCHED, across=(30, 84), radius=SMALL, slip=0.55, keep=3, faintest=3.8, stretch=STRETCH,
            efforts=ALL, brief=True,
        ),
        Stage(
            name="cropped", copies="upright, and cropped or padded",
            scan=SHIFTED, across=(20, 170), radius=MEDIUM, core=SMALLEST_DISC, slip=0.8, keep=6, flips=UPRIGHT, efforts=ALL,
            brief=True,
        ),
        Stage(
            name="piece", copies="an upright piece without the centre, such as a corner",
            scan=PIECE, across=(26, 110), radius=PIECE_RADIUS, slip=1.1, keep=2, faintest=5.3, flips=UPRIGHT, efforts=ALL,
        ),
        Stage(
            name="collage", copies="upright, as one of a few pictures in the file",
            scan=SHIFTED, across=(170, 280), radius=MEDIUM, slip=1.0, keep=3, faintest=5.0, least_scale=INSET, flips=UNFLIPPED,
            efforts=ALL, paint=Paint.PLAIN, strong=True,
        ),
    ),
    "full": (
        Stage(
            name="outlined", copies="photographed, where its four edges show",
            scan=SHIFTED, across=(84, 200), radius=24, slip=0.9, keep=3, flips=UPRIGHT, reach=8, stretch=1.08, outlined=True,
            paint=SHARP,
        ),
        Stage(
            name="outlined, small", copies="a small one of those",
            scan=SHIFTED, across=(45, 84), radius=SMALL, slip=0.6, keep=3, flips=UPRIGHT, reach=4, stretch=1.08, outlined=True,
            paint=SHARP,
        ),
        Stage(
            name="screenshot", copies="upright, as a small part of the file",
            scan=SHIFTED, across=(170, 560), radius=WIDE, core=LARGE, slip=1.0, keep=8, least_scale=INSET, flips=UPRIGHT,
            paint=Paint.PLAIN,
        ),
        Stage(
            name="cropped, weak", copies="upright, and cropped or padded, with little of the mark in its middle",
            scan=SHIFTED, across=(62, 170), radius=WIDE, core=LARGE, slip=0.9, keep=3, flips=UPRIGHT, paint=Paint.PLAIN,
        ),
        Stage(
            name="stretched, weak", copies="stretched, with little of the mark in its middle",
            scan=STRETCHED, across=(84, 200), radius=WIDE, slip=0.65, keep=1, flips=UPRIGHT, stretch=STRETCH,
        ),
        weak_about_the_centre(FLIPS),
        Stage(
            name="screenshot, small", copies="one of those from a small original, or a painted one",
            scan=SHIFTED, across=(170, 560), radius=15, slip=0.8, keep=8, least_scale=INSET, flips=UNFLIPPED,
        ),
        Stage(
            name="screenshot, mirrored", copies="a mirrored one of those",
            scan=SHIFTED, across=(170, 560), radius=MEDIUM, core=SMALLEST_DISC, slip=1.0, keep=6, least_scale=INSET,
            flips=((0, True),),
        ),
        Stage(
            name="repost", copies="mirrored, turned, cropped and resized at once",
            scan=SHIFTED, across=(38, 62), radius=SMALL, slip=0.78, keep=20, reach=12, tilt=ANY_ANGLE, paint=SHARP,
        ),
        Stage(
            name="repost, medium", copies="one of those from an original of about 768 px",
            scan=SHIFTED, across=(62, 88), radius=MEDIUM, slip=0.95, keep=16, reach=17, tilt=ANY_ANGLE, paint=SHARP,
        ),
        Stage(
            name="repost, large", copies="one of those from an original of 1024 to 1500 px",
            scan=SHIFTED, across=(88, 145), radius=LARGE, slip=1.03, keep=20, reach=22, tilt=ANY_ANGLE, paint=SHARP,
        ),
        Stage(
            name="repost, small", copies="one of those that is cropped closely",
            scan=SHIFTED, across=(28, 38), radius=11, slip=0.85, keep=8, reach=7, tilt=ANY_ANGLE,
        ),
        Stage(
            name="piece, sideways", copies="a piece without the centre, turned by quarters",
            scan=PIECE, across=(26, 90), radius=PIECE_RADIUS, slip=1.3, keep=3, faintest=5.3, flips=SIDEWAYS, paint=SHARP,
        ),
        Stage(
            name="cropped, sideways", copies="cropped or padded, and turned by quarters",
            scan=SHIFTED, across=(20, 145), radius=MEDIUM, core=SMALLEST_DISC, slip=0.9, keep=5, flips=SIDEWAYS,
        ),
        Stage(
            name="turned and resized, very large", copies="turned and resized about its centre, from up to 8 megapixels",
            scan=TURNED, across=(260, 380), radius=44, slip=0.6, keep=1, faintest=4.9, least_scale=0.27, paint=Paint.PLAIN,
        ),
        Stage(
            name="centre covered", copies="turned and resized about its centre, with only the anchor's field left",
            scan=TURNED, across=(84, 240), radius=62, slip=0.8, keep=1, faintest=4.8,
        ),
        Stage(
            name="centre covered, small", copies="a small one of those",
            scan=TURNED, across=(45, 84), radius=40, slip=0.7, keep=1, faintest=4.8,
        ),
        Stage(
            name="cut through", copies="a piece with a part of the anchor's disc, and no field, as in version 1",
            scan=SHIFTED, across=(44, 90), radius=25, slip=0.85, keep=4, overhang=True, paint=Paint.PLAIN,
        ),
        Stage(
            name="cut through, small", copies="a small one of those",
            scan=SHIFTED, across=(24, 44), radius=SMALL, slip=0.8, keep=4, overhang=True, paint=Paint.PLAIN,
        ),
        Stage(
            name="askew", copies="nearly upright, and seen slightly askew, without its edges",
            scan=SHIFTED, across=(55, 240), radius=MEDIUM, core=SMALLEST_DISC, slip=1.1, keep=6, flips=UNFLIPPED, reach=17,
            tilt=6, stretch=1.09,
        ),
        Stage(
            name="stretched and cropped", copies="upright, and both stretched and cropped",
            scan=SHIFTED, across=(40, 170), radius=MEDIUM, core=SMALLEST_DISC, slip=1.1, keep=6, flips=UPRIGHT, reach=17,
            stretch=STRETCH,
        ),
        Stage(
            name="turned anywhere, small", copies="at any angle anywhere in a file of up to about 900 px of the original",
            scan=SHIFTED, across=(62, 112), radius=13, slip=1.1, keep=30, least_scale=INSET, tilt=ANY_ANGLE,
        ),
        Stage(
            name="turned anywhere", copies="at any angle, and further from the middle of the file, with a strong mark",
            scan=SHIFTED, across=(112, 170), radius=13, slip=1.5, keep=16, least_scale=INSET, reach=34, tilt=ANY_ANGLE,
            efforts=USUAL,
        ),
        Stage(
            name="turned, with edges", copies="at any angle anywhere in the file, where its edges show against a plain fill",
            scan=SHIFTED, across=(28, 260), radius=15, core=SMALLEST_DISC, slip=0.7, keep=10, along_edges=True,
        ),
        Stage(
            name="repost, off centre", copies="a small repost that is cropped to one side, or has only the smallest disc",
            scan=SHIFTED, across=(28, 62), radius=SMALLEST_DISC, slip=0.66, keep=30, reach=19, tilt=ANY_ANGLE,
        ),
        Stage(
            name="turned on a page", copies="the same anywhere in the file",
            scan=SHIFTED, across=(45, 450), radius=13, slip=1.6, keep=20, least_scale=LARGE_INSET, tilt=ANY_ANGLE,
            efforts=THOROUGH,
        ),
        Stage(
            name="repost, largest", copies="a repost from an original of 1600 px or more",
            scan=SHIFTED, across=(145, 200), radius=MEDIUM, slip=1.2, keep=12, reach=24, tilt=ANY_ANGLE, efforts=THOROUGH,
        ),
    ),
    "deep": (
        Stage(
            name="screenshot, sideways", copies="turned by quarters, as a small part of the file",
            scan=SHIFTED, across=(145, 450), radius=MEDIUM, slip=1.0, keep=10, least_scale=INSET, flips=SIDEWAYS,
        ),
        Stage(
            name="repost, by the field", copies="a large repost whose centre is too plain to hold the anchor",
            scan=SHIFTED, across=(80, 140), radius=32, slip=1.35, keep=16, reach=20, tilt=ANY_ANGLE, paint=SHARP,
        ),
        Stage(
            name="turned on a page, small or weak", copies="at any angle anywhere in the file",
            scan=SHIFTED, across=(45, 450), radius=15, slip=1.3, keep=60, least_scale=INSET, tilt=ANY_ANGLE,
        ),
    ),
}
# fmt: on
