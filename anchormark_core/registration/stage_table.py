"""The stages of the pixel search, by the search that adds them. The likely and cheap ones come first.

`Stage` says what each field means. `slip` and `keep` trade time for weak marks, and were tuned on real pictures.
"""

from .stage import ANY_ANGLE, SIDEWAYS, TURNS, UNFLIPPED, UPRIGHT, Families, Stage

SMALL, MEDIUM, LARGE = 13, 18, 22  # the radii, in cells, of the part of the anchor that is scanned for
OWN = 0  # stands for the anchor's radius in an original of the copy's size
PIECE = 30  # the radius of the part of a piece that is sought in the field
CROP_REACH = 19.0  # cells that the origin lies from the centre after most crops
STRETCH = 1 / 0.6  # one side squashed by 40%
ROOMY = 62  # cells across, from which a turned and cropped copy is scanned for the large anchor
INSET = 0.37  # the least scale at which a picture is sought among other things
REAL, GIVEN, UNKNOWN = Families.REAL, Families.GIVEN, Families.UNKNOWN

# fmt: off
STAGES = {
    "rotation": (
        Stage(
            name="turned", copies="turned about its centre, at its own size",
            across=None, radius=OWN, slip=0.6, keep=2, flips=TURNS, reach=1, tilt=ANY_ANGLE, zoom=0,
        ),
        Stage(
            name="turned and resized", copies="turned and resized about its centre",
            across=(20, 340), radius=SMALL, slip=0.7, keep=12, flips=TURNS, reach=1, tilt=ANY_ANGLE,
        ),
        Stage(
            name="turned and resized, weak", copies="the same, where a large picture's mark is too weak for the small anchor",
            across=(66, 260), radius=LARGE, slip=0.8, keep=6, flips=TURNS, reach=0.5, tilt=ANY_ANGLE,
        ),
    ),
    "quick": (
        Stage(
            name="turned", copies="mirrored or turned about its centre, at its own size",
            across=None, radius=OWN, slip=0.6, keep=2, reach=0.5, tilt=ANY_ANGLE, zoom=0, families=GIVEN, brief=True,
        ),
        Stage(
            name="resized", copies="resized, stretched, mirrored or turned by quarters, with its centre kept",
            across=(30, 260), radius=SMALL, slip=0.55, keep=8, reach=0.5, stretch=STRETCH, brief=True,
        ),
        Stage(
            name="resized, weak", copies="a large upright one of those with a weak mark, such as a thumbnail",
            across=(66, 210), radius=LARGE, slip=0.6, keep=4, flips=UPRIGHT, reach=0, stretch=STRETCH, brief=True,
        ),
        Stage(
            name="turned and resized", copies="mirrored, turned and resized about its centre",
            across=(30, 260), radius=SMALL, slip=0.7, keep=8, reach=0.5, tilt=ANY_ANGLE, brief=True,
        ),
        Stage(
            name="turned and resized, weak", copies="a large one of those with a weak mark",
            across=(66, 200), radius=LARGE, slip=0.75, keep=4, reach=0, tilt=ANY_ANGLE, families=REAL,
        ),
        Stage(
            name="centre covered", copies="upright and resized, with the anchor hidden so that only its field is left",
            across=(70, 210), radius=52, slip=0.7, keep=2, flips=UPRIGHT, reach=0,
        ),
        Stage(
            name="cropped", copies="upright, and cropped or padded",
            across=(20, 170), radius=SMALL, slip=0.55, keep=12, flips=UPRIGHT, brief=True,
        ),
        Stage(
            name="piece", copies="an upright piece without the centre, such as a corner",
            across=(26, 110), radius=PIECE, slip=0.7, keep=3, flips=UPRIGHT, piece=True, between=True,
        ),
        Stage(
            name="collage", copies="upright, as one of a few pictures in the file",
            across=(170, 330), radius=SMALL, slip=0.6, keep=8, least_scale=INSET, flips=UNFLIPPED, families=REAL,
        ),
    ),
    "full": (
        Stage(
            name="cropped, sideways", copies="cropped or padded, and turned by quarters",
            across=(20, 100), across_if_given=170, radius=SMALL, slip=0.55, keep=12, flips=SIDEWAYS,
        ),
        Stage(
            name="screenshot", copies="upright, as a small part of the file",
            across=(170, 560), radius=SMALL, slip=0.6, keep=16, least_scale=INSET, flips=UPRIGHT,
        ),
        Stage(
            name="screenshot, weak", copies="upright anywhere in the file, with a weak mark",
            across=(60, 520), radius=LARGE, slip=0.7, keep=10, least_scale=INSET, flips=UPRIGHT, families=REAL,
        ),
        Stage(
            name="repost", copies="mirrored, turned, cropped and resized at once",
            across=(28, 76), across_if_given=240, radius=SMALL, slip=0.72, paint_slip=0.55, keep=60, reach=CROP_REACH,
            tilt=ANY_ANGLE, between=True,
        ),
        Stage(
            name="repost, large", copies="a large one of those",
            across=(ROOMY, 140), across_if_given=200, radius=LARGE, slip=0.95, paint_slip=0.58, keep=40, reach=CROP_REACH + 2,
            tilt=ANY_ANGLE, between=True, families=REAL,
        ),
        Stage(
            name="repost, by the field", copies="a large repost whose centre is too plain to hold the anchor",
            across=(80, 140), radius=32, slip=1.0, keep=16, reach=CROP_REACH + 1, tilt=ANY_ANGLE, families=GIVEN,
        ),
        Stage(
            name="stretched and cropped", copies="upright, and both stretched and cropped",
            across=(40, 170), radius=MEDIUM, slip=0.8, keep=12, flips=UPRIGHT, reach=CROP_REACH, stretch=STRETCH, families=REAL,
        ),
        Stage(
            name="photographed", copies="nearly upright, and seen slightly askew",
            across=(55, 240), radius=MEDIUM, slip=0.8, paint_slip=0.5, keep=20, flips=UNFLIPPED, reach=CROP_REACH, tilt=6,
            stretch=1.09, families=REAL,
        ),
        Stage(
            name="piece, sideways", copies="a piece without the centre, turned by quarters",
            across=(26, 80), radius=PIECE, slip=0.9, keep=2, flips=SIDEWAYS, piece=True, families=GIVEN,
        ),
        Stage(
            name="cropped, sideways and weak", copies="cropped and turned by quarters, with a weak mark",
            across=(60, 170), radius=LARGE, slip=0.85, keep=8, flips=SIDEWAYS, families=GIVEN,
        ),
        Stage(
            name="screenshot, sideways", copies="turned by quarters, as a small part of the file",
            across=(170, 450), radius=SMALL, slip=0.7, keep=10, least_scale=INSET, flips=SIDEWAYS, families=GIVEN,
        ),
        Stage(
            name="turned anywhere", copies="at any angle anywhere in the file, with a strong mark",
            across=(65, 112), across_if_given=450, radius=SMALL, slip=1.15, keep=60, least_scale=INSET, tilt=ANY_ANGLE,
        ),
        Stage(
            name="turned near the middle", copies="a large one of those, where several readers cannot afford the whole file",
            across=(112, 200), radius=SMALL, slip=1.15, keep=30, least_scale=INSET, reach=30, tilt=ANY_ANGLE, families=UNKNOWN,
        ),
    ),
}
# fmt: on
