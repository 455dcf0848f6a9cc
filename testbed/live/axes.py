"""The look that the page's charts share, sized to be read from the back of a room."""

from bokeh.models import Range1d
from bokeh.plotting import figure

FONT_SIZE = "16px"
INK = "#222222"

# Bokeh remembers a font's measures by its name, so a size in rem would go stale on resizing.
FOLLOW_PAGE_FONT = """
const follow = () => {
    const size = getComputedStyle(document.documentElement).fontSize
    for (const model of charts.flatMap(chart => [...chart.references()]))
        for (const name of Object.keys(model.properties))
            if (name.endsWith("text_font_size") && !name.startsWith("title"))
                model.setv({[name]: model[name]?.value ? {value: size} : size}, {sync: false})
}
follow()
window.addEventListener("resize", follow)
"""


def chart(x_label: str, y_label: str, x_range: Range1d, y_range: Range1d) -> figure:
    made = figure(
        x_axis_label=x_label,
        y_axis_label=y_label,
        x_range=x_range,
        y_range=y_range,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        min_border_left=64,
        min_border_right=14,
        min_border_top=14,
    )
    made.axis.axis_label_text_font_size = made.axis.major_label_text_font_size = FONT_SIZE
    made.axis.axis_label_text_font_style, made.axis.axis_label_standoff = "normal", 2
    made.axis.minor_tick_line_color = None
    made.xgrid.visible = False
    return made
