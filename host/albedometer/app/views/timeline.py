"""Irradiance, albedo and flags against time, where a time and a range are chosen."""

from typing import Any

import numpy as np
from dash import ClientsideFunction, Dash, Input, Output, Patch, State, ctx, dcc, html, no_update

from albedometer.app import figures, words
from albedometer.app import widgets as ui
from albedometer.app.figures import GREY, INK, Json
from albedometer.app.log import OpenLog, Span
from albedometer.app.thinning import highest, outline, slots
from albedometer.app.workspace import Workspace
from albedometer.core.errors import InputError
from albedometer.core.flags import NOT_GOOD, Flag, has
from albedometer.formats.figure import BLUE, GREEN, ORANGE, PURPLE

_SLOTS, _FLAG_SLOTS = 1200, 600
_DAY_MS = 86_400_000
_CURVES_PX, _FLAG_PX, _MARGINS_PX = 240, 15, 90
_SUN_FLAGS = Flag.NIGHT | Flag.LOW_SUN | Flag.DARK
_GESTURES = "Click for a time, drag for a range."
_STEPS = {"time-earlier": -1, "time-later": 1}


def layout() -> html.Section:
    time = ui.row(
        ui.field("Time", "time", wide=True, debounce=True),
        ui.button("‹", "time-earlier", **ui.attributes(aria_label="Previous record")),  # noqa: RUF001
        ui.button("›", "time-later", **ui.attributes(aria_label="Next record")),  # noqa: RUF001
    )
    span = ui.row(
        ui.field("Range from", "from", wide=True, debounce=True),
        ui.field("Range to", "to", wide=True, debounce=True),
        ui.button("That day", "span-day", title="The day of the chosen time"),
        ui.button("Whole log", "span-whole"),
    )
    return html.Section(
        [
            html.Div([time, ui.hint(_GESTURES), span], className="row apart"),
            html.Div(id="choice-messages"),
            ui.graph("timeline", "Irradiance, albedo and flags against time"),
            dcc.Store(id="gesture"),
            dcc.Store(id="row"),
            dcc.Store(id="span"),
        ],
        className="card timeline",
    )


def timeline_figure(log: OpenLog, span: Span, row: int) -> Json:
    rows = log.rows(span)
    time_ms, flags = log.time_ms[rows], log.series["flags"][rows]

    def curve(name: str, colour: str, axis: str, shown: Any = True) -> Json:
        times, values = outline(
            time_ms, np.where(shown, log.series[name][rows], np.nan), span, _SLOTS
        )
        trace = figures.line(
            words.clock(times, log.zone), values, words.meaning(name, log.series), colour
        )
        # A record between two gaps gets no line, so it is drawn as a dot.
        finite = np.r_[False, np.isfinite(values), False]
        isolated = finite[1:-1] & ~finite[:-2] & ~finite[2:]
        dots = {"mode": "lines+markers", "marker": {"size": 5 * isolated}} if isolated.any() else {}
        return trace | dots | {"yaxis": axis}

    good = ~has(flags, NOT_GOOD)
    left_out = {"name": "Albedo of flagged records", "hoverinfo": "skip", "hovertemplate": None}
    traces = [
        curve("ghi", BLUE, "y"),
        curve("broadband_albedo", GREEN, "y2", good),
        curve("gri", ORANGE, "y")
        if log.is_pair
        else curve("effective_albedo_csi", ORANGE, "y2", good),
        curve("broadband_albedo", "#b8c0c9", "y2", ~good) | left_out,
    ]
    present = [flag for flag in Flag if np.bitwise_or.reduce(flags) & flag]
    traces += [_flag_row(log, span, flag, position) for position, flag in enumerate(present)]
    flags_px = _FLAG_PX * max(len(present), 1)
    low = flags_px / (flags_px + _CURVES_PX)
    middle = (1 + low) / 2
    limits = words.clock(np.array(span), log.zone).tolist()
    names = {"tickvals": list(range(len(present))), "range": [len(present) - 0.5, -0.5]}
    names |= {"ticktext": [words.spaced(flag.name.lower()) for flag in present]}
    fixed = {"fixedrange": True, "rangemode": "tozero"}
    return figures.figure(
        traces,
        figures.axis(
            f"Time ({log.zone})", type="date", range=limits, anchor="y3" if present else "y2"
        ),
        figures.axis(f"GHI ({words.unit('ghi')})", domain=[middle + 0.03, 1], **fixed),
        yaxis2=figures.axis("Albedo (fraction)", domain=[low + 0.04, middle - 0.01], **fixed),
        yaxis3=figures.axis("", domain=[0, low], fixedrange=True, zeroline=False, **names),
        shapes=[_cursor(log, row)],
        hoversubplots="axis",
        meta={"height": _CURVES_PX + flags_px + _MARGINS_PX},
    )


def _flag_row(log: OpenLog, span: Span, flag: Flag, position: int) -> Json:
    rows = log.rows(span)
    time_ms = log.time_ms[rows][has(log.series["flags"][rows], flag)]
    time_ms = time_ms[highest(slots(time_ms, span, _FLAG_SLOTS), time_ms)]
    colour = GREY if flag & _SUN_FLAGS else PURPLE
    return {
        "x": words.clock(time_ms, log.zone),
        "y": np.full(len(time_ms), position),
        "yaxis": "y3",
        "name": words.spaced(flag.name.lower()),
        "mode": "markers",
        "marker": {"symbol": "line-ns", "size": 6, "line": {"color": colour, "width": 3}},
        "hovertemplate": "flag",
        "showlegend": False,
    }


def _cursor(log: OpenLog, row: int) -> Json:
    x, style = str(words.clock(log.time_ms[row], log.zone)), {"color": INK, "width": 1.5}
    return {"type": "line", "x0": x, "x1": x, "yref": "paper", "y0": 0, "y1": 1, "line": style}


def _span_between(log: OpenLog, start_ms: int, stop_ms: int) -> Span:
    if start_ms >= stop_ms:
        raise InputError("the range must end after it begins")
    start_ms, stop_ms = start_ms // 1000 * 1000, -(-stop_ms // 1000) * 1000
    span = Span(max(start_ms, log.full_span.start_ms), min(stop_ms, log.full_span.stop_ms))
    if span.start_ms >= span.stop_ms:
        first, last = (words.time_text(time_ms, log.zone) for time_ms in log.full_span)
        raise InputError(f"that range is outside the log, which runs from {first} to {last}")
    return span


def _new_span(log: OpenLog, row: int, gesture: Json, texts: list[str]) -> Span:
    if ctx.triggered_id == "span-whole" or "whole" in gesture:
        return log.full_span
    if ctx.triggered_id == "span-day":
        midnight_ms = words.typed_time(words.time_text(log.time_ms[row], log.zone)[:10], log.zone)
        return _span_between(log, midnight_ms, midnight_ms + _DAY_MS)
    start_ms, stop_ms = (words.typed_time(text, log.zone) for text in gesture.get("range", texts))
    return _span_between(log, start_ms, stop_ms)


def _new_row(log: OpenLog, row: int, text: str) -> int:
    # A step can follow a typed time before the page has been told that time's row.
    if text != words.time_text(log.time_ms[row], log.zone):
        row = log.nearest(words.typed_time(text, log.zone))
    step = sum(_STEPS.get(button, 0) for button in ctx.triggered_prop_ids.values())
    return min(max(row + step, 0), len(log.time_ms) - 1)


def connect(app: Dash, workspace: Workspace) -> None:
    events = [("timeline", "clickData"), ("timeline", "relayoutData")]
    app.clientside_callback(
        ClientsideFunction("albedometer", "gesture"),
        Output("gesture", "data"),
        *(Output(*event) for event in events),
        *(Input(*event) for event in events),
        prevent_initial_call=True,
    )

    @app.callback(
        Output("row", "data"),
        Output("span", "data"),
        *(Output(field, "value") for field in ("time", "from", "to")),
        Input("log", "data"),
        Input("gesture", "data"),
        *(Input(field, "value") for field in ("time", "from", "to")),
        *(Input(button, "n_clicks") for button in (*_STEPS, "span-day", "span-whole")),
        State("row", "data"),
        prevent_initial_call=True,
    )
    @ui.reporting("choice-messages")
    def choose(log_id: str, gesture: Json, time: str, start: str, stop: str, *more: Any) -> Any:
        *_clicks, row = more
        log = workspace.shown(log_id)
        gesture = gesture if ctx.triggered_id == "gesture" else {}
        if "log.data" in ctx.triggered_prop_ids:
            span, row = log.full_span, log.brightest(log.full_span)
        elif ctx.triggered_id in ("time", *_STEPS) or "time" in gesture:
            row = _new_row(log, row, gesture.get("time", time))
            return row, no_update, words.time_text(log.time_ms[row], log.zone), no_update, no_update
        else:
            span = _new_span(log, row, gesture, [start, stop])
            if not span.start_ms <= log.time_ms[row] < span.stop_ms:
                row = log.brightest(span)
        texts = (words.time_text(time_ms, log.zone) for time_ms in (log.time_ms[row], *span))
        return row, {"log": log_id, "ms": span}, *texts

    @app.callback(
        Output("timeline", "figure"),
        Output("timeline", "style"),
        Input("span", "data"),
        State("row", "data"),
        prevent_initial_call=True,
    )
    def draw(chosen: Json, row: int) -> tuple[Json, Json]:
        drawn = timeline_figure(*chosen_span(workspace, chosen), row)
        return drawn, {"height": f"{drawn['layout']['meta']['height']}px"}

    @app.callback(
        Output("timeline", "figure", allow_duplicate=True),
        Input("row", "data"),
        Input("span", "data"),
        prevent_initial_call=True,
    )
    def move_cursor(row: int, chosen: Json) -> Any:
        if "span.data" in ctx.triggered_prop_ids:
            return no_update
        patch = Patch()
        patch["layout"]["shapes"] = [_cursor(workspace.shown(chosen["log"]), row)]
        return patch


def chosen_span(workspace: Workspace, chosen: Json) -> tuple[OpenLog, Span]:
    """The open log and the range that the page's `span` store names."""
    return workspace.shown(chosen["log"]), Span(*chosen["ms"])
