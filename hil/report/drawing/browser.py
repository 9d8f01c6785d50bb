"""A plot as the JSON that plotly.js draws in a browser."""

import json
from base64 import b64encode
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .plot import Axis, Limits, Marks, Panel, Plot, Scale

Json = dict[str, Any]

PIXELS_PER_POINT = 1.4
SHARED_GAP, OWN_GAP = 0.07, 0.26  # of the height, between panels that share their x, and others
MOST_SERIES = 128  # of a panel; of more, an even selection is sent
SHADES = 16  # of a colour scale, between which the browser interpolates
_DASHES = {"-": "solid", "--": "dash", ":": "dot"}
_SYMBOLS = {  # by matplotlib's marker; any other is a circle
    "s": "square",
    "D": "diamond",
    "^": "triangle-up",
    "v": "triangle-down",
    "<": "triangle-left",
    ">": "triangle-right",
    "*": "star",
    "x": "x-thin-open",
    "1": "y-down-open",
    "|": "line-ns-open",
}


def as_json(plot: Plot) -> str:
    """The traces and the layout. page.js adds the style."""
    count, shared = len(plot.panels), len({panel.x for panel in plot.panels}) == 1
    gap = SHARED_GAP if shared else OWN_GAP
    step, traces, titles = (1 + gap) / count, [], []
    layout: Json = {"legend": {"title": {"text": _text(plot.legend_title or "")}}}
    for row, panel in enumerate(plot.panels):
        (across, up), top, n = plot.limits(panel), 1 - row * step, str(row + 1) if row else ""
        layout[f"xaxis{n}"] = _axis(panel.x, across) | {"anchor": f"y{n}"}
        if shared and row < count - 1:
            layout[f"xaxis{n}"] |= {"matches": f"x{count}", "showticklabels": False, "title": {}}
        domain = [max(top - step + gap, 0), top]
        layout[f"yaxis{n}"] = _axis(panel.y, up) | {"anchor": f"x{n}", "domain": domain}
        layout |= {"coloraxis": _colour_axis(panel.scale)} if panel.scale else {}
        place = {"xaxis": f"x{n}", "yaxis": f"y{n}"} | ({"showlegend": False} if row else {})
        traces += [trace | place for trace in _traces(panel, across, up)]
        titles += [{"text": _text(panel.title), "y": top}] if panel.title else []
    return json.dumps({"data": traces, "layout": layout | {"annotations": titles}})


def packed(values: ArrayLike, kind: str = "f4") -> Json:
    """Numbers in plotly's binary form, which is short and can hold NaN."""
    array = np.atleast_1d(np.asarray(values, f"<{kind}"))
    shape = ",".join(map(str, array.shape))
    return {"dtype": kind, "shape": shape, "bdata": b64encode(array.tobytes()).decode()}


def _text(text: str) -> str:
    """Plotly reads tags and entities in any text."""
    return escape(text, quote=False).replace("\n", "<br>")


def _axis(axis: Axis, limits: Limits) -> Json:
    facts: Json = {"title": {"text": _text(axis.label)}, "range": list(map(float, limits))}
    if axis.names is not None or axis.ticks == []:  # else the ticks follow the zoom
        facts["tickvals"] = list(map(float, axis.ticks or ()))
        facts["ticktext"] = list(map(_text, axis.names or ()))
    return facts | ({"tickformat": ",.12~r", "nticks": 6} if axis.counts else {})


def _traces(panel: Panel, across: Limits, up: Limits) -> Iterator[Json]:
    if (scale := panel.scale) and scale.image is not None:
        rows, columns = scale.image.shape
        edges = {"x": np.linspace(*across, columns + 1), "y": np.linspace(*up, rows + 1)}
        grid = {name: packed(values) for name, values in (edges | {"z": scale.image}).items()}
        yield grid | {"type": "heatmap", "coloraxis": "coloraxis"}
    elif scale:  # coloured lines alone would get no colour bar
        unseen = {"color": list(map(float, scale.limits)), "coloraxis": "coloraxis"}
        yield {"x": [None], "y": [None], "mode": "markers", "marker": unseen, "showlegend": False}
    for marks in panel.marks[:: 1 + len(panel.marks) // (MOST_SERIES + 1)]:
        if marks.spread:
            x, (low, high) = np.asarray(marks.x), marks.spread
            edge = {"x": packed(np.append(x, x[::-1])), "y": packed(np.append(low, high[::-1]))}
            band = {"fill": "toself", "fillcolor": marks.colour, "opacity": 0.25, "mode": "none"}
            yield edge | band | {"showlegend": False, "hoverinfo": "skip"}
        yield _series(marks, scale, across, up)


def _series(marks: Marks, scale: Scale | None, across: Limits, up: Limits) -> Json:
    y = np.asarray(up if marks.y is None else marks.y, float)
    y = np.asarray(np.interp(y, (0, 1), up)) if marks.on_frame else y
    x, y = np.broadcast_arrays(np.asarray(across if marks.x is None else marks.x, float), y)
    size, dash = marks.points * PIXELS_PER_POINT, marks.style.replace(marks.marker, "")
    marker: Json = {"color": marks.colour, "size": size, "symbol": _SYMBOLS.get(marks.marker, 0)}
    line = {"color": marks.colour, "width": 1 if marks.marker else size, "dash": _DASHES.get(dash)}
    if scale and marks.values is not None and marks.marker:
        marker |= {"color": packed(marks.values), "coloraxis": "coloraxis"}
        marker |= {"line": {"color": "white", "width": size / 10}}
    elif scale and marks.values is not None:
        line["color"] = _colour(
            scale, float(np.interp(np.ravel(marks.values)[0], scale.limits, (0, 1)))
        )
    return {
        "x": packed(x if x.size else np.nan),  # an empty series would have no legend
        "y": packed(y if y.size else np.nan),
        "mode": "+".join(["lines"] * bool(dash) + ["markers"] * bool(marks.marker)),
        "name": _text(marks.label or marks.name),
        "showlegend": bool(marks.label),
        "marker": marker,
        "line": line,
    }


def _colour_axis(scale: Scale) -> Json:
    shades = [(share, _colour(scale, share)) for share in np.linspace(0, 1, SHADES).tolist()]
    low, high = map(float, scale.limits)
    bar = {"title": {"text": _text(scale.label)}}
    return {"cmin": low, "cmax": high, "colorscale": shades, "colorbar": bar}


def _colour(scale: Scale, share: float) -> str:
    from matplotlib import colormaps, colors

    return colors.to_hex(colormaps[scale.colours](share))
