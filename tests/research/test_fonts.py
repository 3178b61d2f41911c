import warnings

from anchormark_core.research.plots.canvas import new_figure, render
from anchormark_core.research.plots.fonts import set_users_text


def test_no_character_is_drawn_as_a_box_or_taken_for_a_formula():
    figure = new_figure()
    set_users_text(title := figure.suptitle("Été $\\oops$ 透かし \U0010fffd"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # matplotlib warns of each glyph that it lacks
        render(figure)
    assert title.get_text().startswith("Été $\\oops$ ") and title.get_text().endswith("\\U0010fffd")
