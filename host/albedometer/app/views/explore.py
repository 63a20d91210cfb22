"""The open log: its timeline, and below it the tabs for the chosen time and range."""

from pathlib import Path
from typing import Any

from dash import Dash, Input, Output, State, ctx, dcc, html, no_update

from albedometer.app import widgets as ui
from albedometer.app.views import downloads, moment, period, swarm, timeline
from albedometer.app.views.opening import EXAMPLE
from albedometer.app.words import spaced
from albedometer.app.workspace import Workspace

_TABS = {
    "moment": ("Chosen time", moment),
    "period": ("Chosen range", period),
    "swarm": ("Particle swarm", swarm),
    "downloads": ("Downloads", downloads),
}


def layout() -> list[Any]:
    placeholder = ui.card(
        "No log is open",
        html.P("Open a log, an archive or the example to see its spectra and albedo here."),
        html.A("Open a log", href="#open", className="button primary"),
        id="explore-empty",
    )
    tabs = [
        html.Button(name, id=f"tab-{key}", className=ui.SPECTRAL * (key == "swarm"))
        for key, (name, _) in _TABS.items()
    ]
    panels = [html.Div(view.layout(), id=f"panel-{key}") for key, (_, view) in _TABS.items()]
    tab_card = html.Section([html.Div(tabs, className="tabs"), *panels], className="card")
    parts = [html.Div(id="about"), timeline.layout(), tab_card, dcc.Store(id="tab", data="moment")]
    return [placeholder, html.Div(parts, id="explore-log", hidden=True)]


def connect(app: Dash, workspace: Workspace) -> None:
    for part in (timeline, *(view for _, view in _TABS.values())):
        part.connect(app, workspace)

    @app.callback(
        Output("explore-empty", "hidden"),
        Output("explore-log", "hidden"),
        Output("explore-log", "className"),
        Output("about", "children"),
        Input("log", "data"),
        prevent_initial_call=True,
    )
    def introduce(log_id: str) -> tuple[bool, bool, str, list[Any]]:
        log = workspace.shown(log_id)
        site, (first, *others) = log.station.site, log.sources.paths
        facts = (
            first.name + (f" and {len(others):,} more" if others else ""),
            f"{len(log.time_ms):,} records",
            f"{site.latitude:g}° N, {site.longitude:g}° E, {site.altitude:g} m",
            f"times in {log.zone}, without daylight saving",
        )
        ground = log.station.ground.surface or log.station.ground.reflectance
        facts += (
            (f"ground given as {spaced(Path(ground).name)}",) if ground and not log.is_pair else ()
        )
        facts += ("pyranometer pair",) if log.is_pair else ()
        badge = [html.Mark("Simulated, not measured")] if first.parent == EXAMPLE else []
        about = [html.H2(log.station.name), *badge, html.Span(" · ".join(facts))]
        introduction = [html.Div(about, className="about"), *map(ui.notice, log.warnings)]
        return True, False, "broadband-only" if log.is_pair else "", introduction

    @app.callback(
        Output("tab", "data"),
        *(Input(f"tab-{key}", "n_clicks") for key in _TABS),
        Input("log", "data"),
        Input("gesture", "data"),
        State("tab", "data"),
        prevent_initial_call=True,
    )
    def choose_tab(*values: Any) -> Any:
        *_, gesture, tab = values
        if ctx.triggered_id != "gesture":
            return "moment" if ctx.triggered_id == "log" else str(ctx.triggered_id)[len("tab-") :]
        if tab not in ("moment", "period") or "whole" in gesture:
            return no_update
        return "moment" if "time" in gesture else "period"

    @app.callback(
        *(Output(f"panel-{key}", "hidden") for key in _TABS),
        *(Output(f"tab-{key}", "aria-pressed") for key in _TABS),
        Input("tab", "data"),
    )
    def show_tab(tab: str) -> list[Any]:
        return [key != tab for key in _TABS] + [str(key == tab).lower() for key in _TABS]
