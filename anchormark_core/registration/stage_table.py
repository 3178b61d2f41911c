"""The stages of the pixel search, by the search that adds them. The likely and cheap ones come first.

A match's score grows with its radius, so each kind of copy is scanned for as much of the anchor as it can show.
`max_error_cells`, `peaks_kept` and `min_score` trade time for weak marks, and were tuned with `anchormark bench misses`.
After any change, `anchormark bench-releases` must show that no copy which a release reads is lost.

The fields, with their defaults in brackets. A cell is 8 pixels of the original.

    copies             the copies that the stage is for
    scan               what is unknown of them. TURNED: the angle and scale about the original's centre. STRETCHED: each side's
                       scale about that centre. SHIFTED: where the anchor lies in the copy. PIECE: where the copy lies in the
                       anchor's field
    copy_side_cells    the least and the most that the copy's side plausibly spans, which set the scales. None is the scale 1
    radius_cells       of the anchor that is matched, or for a piece, of the middle of the copy
    core_radius_cells  beyond it cells count less, since the anchor's disc may well end there [all count alike]
    max_error_cells    how far the rim at `radius_cells` moves from one pose of the grid to the next
    peaks_kept         the candidates of each scan that go on to refinement
    min_score          below it a peak is one of too many, and is dropped [4.5]
    min_scale          only scales above it are scanned [0]
    flips              the quarter turns that are tried, and whether each is mirrored. UPRIGHT is unturned, plain or mirrored;
                       SIDEWAYS the other six; TURNS the four unmirrored; UNFLIPPED the copy as it stands [FLIPS, all eight]
    max_shift_cells    how far the original's origin may lie from the copy's centre [any distance]
    max_tilt_degrees   on either side of each flip. ANY_ANGLE reaches from each quarter turn to the next [0]
    max_stretch        the greatest ratio of the two sides' factors [1]
    max_log_zoom       on either side of each scale [0.08, half the way to the next scale]
    paint              how it scans for paint. PLAIN: only with the embedding filter. COARSE: with the paint reader too.
                       SHARP: with that reader's slow, fine network [COARSE]
    efforts            the families for which it runs. THOROUGH: named or known for the key, and all in the deep search.
                       USUAL: all, if none is known. SLIGHT: those beside the known ones [THOROUGH and USUAL]

These are off unless a stage sets them:

    in_colour          it scans the fine band in colour, which only a small anchor can afford
    allows_overhang    the copy's edge may cut through the anchor
    outlined           it scans what lies within each outline that the copy shows, and not the copy itself
    along_edges        it scans at the angle of the copy's tilted edges, and only if the copy shows some
    for_strong_marks   more readers can share one scan
    in_brief_search    it is also in the brief search, by which Seal looks for a mark that is there already
"""

from .stage import ANY_ANGLE, FLIPS, SIDEWAYS, SMALLEST_DISC, TURNS, UNFLIPPED, UPRIGHT, Effort, Flips, Paint, Scan, Stage

SMALL_RADIUS = 14  # cells: about the anchor's in an original of 512 px
MEDIUM_RADIUS = 18  # cells: about the anchor's in an original of 768 px
LARGE_RADIUS = 22  # cells: about the anchor's in an original of 1024 px
WIDE_RADIUS = 28  # cells, with some of the field. A picture's subject often fills its middle, and keeps little of the mark
PIECE_RADIUS = 28  # cells, of the part of a piece that is sought in the field
MAX_STRETCH = 1 / 0.6  # one side 40% shorter or 67% longer. `pose_lattice` allows at most 2.3
MIN_INSET_SCALE = 0.37  # the least at which a picture is sought among other things
MIN_TURNED_INSET_SCALE = 0.7  # the least at which it is sought there at any angle, short of the deep search


# fmt: off
def make_centred_stages(flips: Flips) -> tuple[Stage, ...]:
    return (
        Stage(
            name="turned",
            copies="turned about its centre, at its own size",
            scan=Scan.TURNED, copy_side_cells=None, radius_cells=40,
            max_error_cells=0.5, peaks_kept=1, min_score=3.6,
            max_log_zoom=0, flips=flips, efforts=tuple(Effort), in_brief_search=True,
        ),
        Stage(
            name="turned and resized",
            copies="turned and resized about its centre",
            scan=Scan.TURNED, copy_side_cells=(84, 260), radius_cells=44,
            max_error_cells=0.6, peaks_kept=1, min_score=4.9,
            flips=flips, efforts=tuple(Effort), in_brief_search=True,
        ),
        Stage(
            name="turned and resized, small",
            copies="small, and turned and resized about its centre",
            scan=Scan.TURNED, copy_side_cells=(20, 84), radius_cells=26,
            max_error_cells=0.55, peaks_kept=2, min_score=4.1,
            flips=flips, efforts=tuple(Effort), in_brief_search=True,
        ),
    )


def make_weak_centred_stage(flips: Flips) -> Stage:
    return Stage(
        name="turned and resized, weak",
        copies="small, and turned and resized about its centre, with an anchor that barely stands out",
        scan=Scan.TURNED, copy_side_cells=(30, 90), radius_cells=15,
        max_error_cells=0.3, peaks_kept=8, min_score=3.8,
        flips=flips, in_colour=True, paint=Paint.PLAIN,
    )


STAGES = {
    "rotation": (
        *make_centred_stages(TURNS),
        make_weak_centred_stage(TURNS),
        Stage(
            name="turned and resized, very large",
            copies="turned and resized about its centre, from an original of more than 2000 px",
            scan=Scan.TURNED, copy_side_cells=(260, 380), radius_cells=44,
            max_error_cells=0.6, peaks_kept=1,
            flips=TURNS, efforts=tuple(Effort),
        ),
    ),
    "quick": (
        *make_centred_stages(FLIPS),
        Stage(
            name="stretched",
            copies="stretched, mirrored or turned by quarters, with its centre kept",
            scan=Scan.STRETCHED, copy_side_cells=(84, 260), radius_cells=LARGE_RADIUS,
            max_error_cells=0.6, peaks_kept=2, min_score=4.5,
            max_stretch=MAX_STRETCH, efforts=tuple(Effort), in_brief_search=True,
        ),
        Stage(
            name="stretched, small",
            copies="small, and stretched, mirrored or turned by quarters, with its centre kept",
            scan=Scan.STRETCHED, copy_side_cells=(30, 84), radius_cells=SMALL_RADIUS,
            max_error_cells=0.55, peaks_kept=3, min_score=3.8,
            max_stretch=MAX_STRETCH, efforts=tuple(Effort), in_brief_search=True,
        ),
        Stage(
            name="cropped",
            copies="upright, and cropped or padded",
            scan=Scan.SHIFTED, copy_side_cells=(20, 170), radius_cells=MEDIUM_RADIUS, core_radius_cells=SMALLEST_DISC,
            max_error_cells=0.8, peaks_kept=6,
            flips=UPRIGHT, efforts=tuple(Effort), in_brief_search=True,
        ),
        Stage(
            name="piece",
            copies="an upright piece without the centre, such as a corner",
            scan=Scan.PIECE, copy_side_cells=(26, 110), radius_cells=PIECE_RADIUS,
            max_error_cells=1.1, peaks_kept=2, min_score=5.3,
            flips=UPRIGHT, efforts=tuple(Effort),
        ),
        Stage(
            name="collage",
            copies="upright, as one of a few pictures in the file",
            scan=Scan.SHIFTED, copy_side_cells=(170, 280), radius_cells=MEDIUM_RADIUS,
            max_error_cells=1.0, peaks_kept=3, min_score=5.0,
            min_scale=MIN_INSET_SCALE, flips=UNFLIPPED, efforts=tuple(Effort), paint=Paint.PLAIN, for_strong_marks=True,
        ),
    ),
    "full": (
        Stage(
            name="outlined",
            copies="photographed, where its four edges show",
            scan=Scan.SHIFTED, copy_side_cells=(84, 200), radius_cells=24,
            max_error_cells=0.9, peaks_kept=3,
            flips=UPRIGHT, max_shift_cells=8, max_stretch=1.08, outlined=True, paint=Paint.SHARP,
        ),
        Stage(
            name="outlined, small",
            copies="small, and photographed, where its four edges show",
            scan=Scan.SHIFTED, copy_side_cells=(45, 84), radius_cells=SMALL_RADIUS,
            max_error_cells=0.6, peaks_kept=3,
            flips=UPRIGHT, max_shift_cells=4, max_stretch=1.08, outlined=True, paint=Paint.SHARP,
        ),
        Stage(
            name="screenshot",
            copies="upright, as a small part of the file",
            scan=Scan.SHIFTED, copy_side_cells=(170, 560), radius_cells=WIDE_RADIUS, core_radius_cells=LARGE_RADIUS,
            max_error_cells=1.0, peaks_kept=8,
            min_scale=MIN_INSET_SCALE, flips=UPRIGHT, paint=Paint.PLAIN,
        ),
        Stage(
            name="cropped, weak",
            copies="upright, and cropped or padded, with little of the mark in its middle",
            scan=Scan.SHIFTED, copy_side_cells=(62, 170), radius_cells=WIDE_RADIUS, core_radius_cells=LARGE_RADIUS,
            max_error_cells=0.9, peaks_kept=3,
            flips=UPRIGHT, paint=Paint.PLAIN,
        ),
        Stage(
            name="stretched, weak",
            copies="stretched, with little of the mark in its middle",
            scan=Scan.STRETCHED, copy_side_cells=(84, 200), radius_cells=WIDE_RADIUS,
            max_error_cells=0.65, peaks_kept=1,
            flips=UPRIGHT, max_stretch=MAX_STRETCH,
        ),
        make_weak_centred_stage(FLIPS),
        Stage(
            name="screenshot, small",
            copies="upright, as a small part of the file, from a small original or a painted one",
            scan=Scan.SHIFTED, copy_side_cells=(170, 560), radius_cells=15,
            max_error_cells=0.8, peaks_kept=8,
            min_scale=MIN_INSET_SCALE, flips=UNFLIPPED,
        ),
        Stage(
            name="screenshot, mirrored",
            copies="upright and mirrored, as a small part of the file",
            scan=Scan.SHIFTED, copy_side_cells=(170, 560), radius_cells=MEDIUM_RADIUS, core_radius_cells=SMALLEST_DISC,
            max_error_cells=1.0, peaks_kept=6,
            min_scale=MIN_INSET_SCALE, flips=((0, True),),
        ),
        Stage(
            name="repost",
            copies="mirrored, turned, cropped and resized at once",
            scan=Scan.SHIFTED, copy_side_cells=(38, 62), radius_cells=SMALL_RADIUS,
            max_error_cells=0.78, peaks_kept=20,
            max_shift_cells=12, max_tilt_degrees=ANY_ANGLE, paint=Paint.SHARP,
        ),
        Stage(
            name="repost, medium",
            copies="mirrored, turned, cropped and resized at once, from an original of about 768 px",
            scan=Scan.SHIFTED, copy_side_cells=(62, 88), radius_cells=MEDIUM_RADIUS,
            max_error_cells=0.95, peaks_kept=16,
            max_shift_cells=17, max_tilt_degrees=ANY_ANGLE, paint=Paint.SHARP,
        ),
        Stage(
            name="repost, large",
            copies="mirrored, turned, cropped and resized at once, from an original of 1024 to 1500 px",
            scan=Scan.SHIFTED, copy_side_cells=(88, 145), radius_cells=LARGE_RADIUS,
            max_error_cells=1.03, peaks_kept=20,
            max_shift_cells=22, max_tilt_degrees=ANY_ANGLE, paint=Paint.SHARP,
        ),
        Stage(
            name="repost, small",
            copies="mirrored, turned, closely cropped and resized at once",
            scan=Scan.SHIFTED, copy_side_cells=(28, 38), radius_cells=11,
            max_error_cells=0.85, peaks_kept=8,
            max_shift_cells=7, max_tilt_degrees=ANY_ANGLE,
        ),
        Stage(
            name="piece, sideways",
            copies="a piece without the centre, turned by quarters",
            scan=Scan.PIECE, copy_side_cells=(26, 90), radius_cells=PIECE_RADIUS,
            max_error_cells=1.3, peaks_kept=3, min_score=5.3,
            flips=SIDEWAYS, paint=Paint.SHARP,
        ),
        Stage(
            name="cropped, sideways",
            copies="cropped or padded, and turned by quarters",
            scan=Scan.SHIFTED, copy_side_cells=(20, 145), radius_cells=MEDIUM_RADIUS, core_radius_cells=SMALLEST_DISC,
            max_error_cells=0.9, peaks_kept=5,
            flips=SIDEWAYS,
        ),
        Stage(
            name="turned and resized, very large",
            copies="turned and resized about its centre, from up to 8 megapixels",
            scan=Scan.TURNED, copy_side_cells=(260, 380), radius_cells=44,
            max_error_cells=0.6, peaks_kept=1, min_score=4.9,
            min_scale=0.27, paint=Paint.PLAIN,
        ),
        Stage(
            name="centre covered",
            copies="turned and resized about its centre, with only the anchor's field left",
            scan=Scan.TURNED, copy_side_cells=(84, 240), radius_cells=62,
            max_error_cells=0.8, peaks_kept=1, min_score=4.8,
        ),
        Stage(
            name="centre covered, small",
            copies="small, and turned and resized about its centre, with only the anchor's field left",
            scan=Scan.TURNED, copy_side_cells=(45, 84), radius_cells=40,
            max_error_cells=0.7, peaks_kept=1, min_score=4.8,
        ),
        Stage(
            name="cut through",
            copies="a piece with a part of the anchor's disc, and no field, as in version 1",
            scan=Scan.SHIFTED, copy_side_cells=(44, 90), radius_cells=25,
            max_error_cells=0.85, peaks_kept=4,
            allows_overhang=True, paint=Paint.PLAIN,
        ),
        Stage(
            name="cut through, small",
            copies="a small piece with a part of the anchor's disc, and no field, as in version 1",
            scan=Scan.SHIFTED, copy_side_cells=(24, 44), radius_cells=SMALL_RADIUS,
            max_error_cells=0.8, peaks_kept=4,
            allows_overhang=True, paint=Paint.PLAIN,
        ),
        Stage(
            name="askew",
            copies="nearly upright, and seen slightly askew, without its edges",
            scan=Scan.SHIFTED, copy_side_cells=(55, 240), radius_cells=MEDIUM_RADIUS, core_radius_cells=SMALLEST_DISC,
            max_error_cells=1.1, peaks_kept=6,
            flips=UNFLIPPED, max_shift_cells=17, max_tilt_degrees=6, max_stretch=1.09,
        ),
        Stage(
            name="stretched and cropped",
            copies="upright, and both stretched and cropped",
            scan=Scan.SHIFTED, copy_side_cells=(40, 170), radius_cells=MEDIUM_RADIUS, core_radius_cells=SMALLEST_DISC,
            max_error_cells=1.1, peaks_kept=6,
            flips=UPRIGHT, max_shift_cells=17, max_stretch=MAX_STRETCH,
        ),
        Stage(
            name="turned anywhere, small",
            copies="at any angle anywhere in a file of up to about 900 px of the original",
            scan=Scan.SHIFTED, copy_side_cells=(62, 112), radius_cells=13,
            max_error_cells=1.1, peaks_kept=30,
            min_scale=MIN_INSET_SCALE, max_tilt_degrees=ANY_ANGLE,
        ),
        Stage(
            name="turned anywhere",
            copies="at any angle, and further from the middle of the file, with a strong mark",
            scan=Scan.SHIFTED, copy_side_cells=(112, 170), radius_cells=13,
            max_error_cells=1.5, peaks_kept=16,
            min_scale=MIN_INSET_SCALE, max_shift_cells=34, max_tilt_degrees=ANY_ANGLE, efforts=(Effort.USUAL,),
        ),
        Stage(
            name="turned, with edges",
            copies="at any angle anywhere in the file, where its edges show against a plain fill",
            scan=Scan.SHIFTED, copy_side_cells=(28, 260), radius_cells=15, core_radius_cells=SMALLEST_DISC,
            max_error_cells=0.7, peaks_kept=10,
            along_edges=True,
        ),
        Stage(
            name="repost, off centre",
            copies="small, turned and resized, and cropped to one side or with only the smallest disc",
            scan=Scan.SHIFTED, copy_side_cells=(28, 62), radius_cells=SMALLEST_DISC,
            max_error_cells=0.66, peaks_kept=30,
            max_shift_cells=19, max_tilt_degrees=ANY_ANGLE,
        ),
        Stage(
            name="turned on a page",
            copies="at any angle anywhere in the file, and not much smaller than the original",
            scan=Scan.SHIFTED, copy_side_cells=(45, 450), radius_cells=13,
            max_error_cells=1.6, peaks_kept=20,
            min_scale=MIN_TURNED_INSET_SCALE, max_tilt_degrees=ANY_ANGLE, efforts=(Effort.THOROUGH,),
        ),
        Stage(
            name="repost, largest",
            copies="mirrored, turned, cropped and resized at once, from an original of 1600 px or more",
            scan=Scan.SHIFTED, copy_side_cells=(145, 200), radius_cells=MEDIUM_RADIUS,
            max_error_cells=1.2, peaks_kept=12,
            max_shift_cells=24, max_tilt_degrees=ANY_ANGLE, efforts=(Effort.THOROUGH,),
        ),
    ),
    "deep": (
        Stage(
            name="screenshot, sideways",
            copies="turned by quarters, as a small part of the file",
            scan=Scan.SHIFTED, copy_side_cells=(145, 450), radius_cells=MEDIUM_RADIUS,
            max_error_cells=1.0, peaks_kept=10,
            min_scale=MIN_INSET_SCALE, flips=SIDEWAYS,
        ),
        Stage(
            name="repost, by the field",
            copies="large, and mirrored, turned, cropped and resized at once, with a centre too plain to hold the anchor",
            scan=Scan.SHIFTED, copy_side_cells=(80, 140), radius_cells=32,
            max_error_cells=1.35, peaks_kept=16,
            max_shift_cells=20, max_tilt_degrees=ANY_ANGLE, paint=Paint.SHARP,
        ),
        Stage(
            name="turned on a page, small or weak",
            copies="at any angle anywhere in the file, and small or with a weak mark",
            scan=Scan.SHIFTED, copy_side_cells=(45, 450), radius_cells=15,
            max_error_cells=1.3, peaks_kept=60,
            min_scale=MIN_INSET_SCALE, max_tilt_degrees=ANY_ANGLE,
        ),
    ),
}
# fmt: on
