"""Where main.py enters a slot: to log, or else for one boot to fetch an update."""

import os

import machine

from albedometer_firmware import offers


def run(watchdog: machine.WDT, trial: dict) -> None:
    """`trial` is the content of /trial while this slot is on trial, and otherwise empty."""
    if "incoming" in os.listdir("/") or ("old_faults" in trial and "can_update" not in trial):
        from albedometer_firmware import download

        download.run(watchdog, trial)
        machine.reset()
    from albedometer_firmware.app import App

    app = App(watchdog)
    stored = connected = False

    def on_stored() -> None:
        nonlocal stored
        if not stored:
            print("stored the first record")
        stored = True

    def on_connected() -> None:
        nonlocal connected
        if not connected:
            print("connected to the broker")
            if reports := offers.outcomes():
                offers.report(app, reports[max(reports)])
        connected = True

    if trial:
        from albedometer_firmware.trial import Trial

        Trial(app, trial)
    app.on_stored.append(on_stored)
    if app.uplink:
        handlers: dict = app.uplink.handlers
        handlers["update"] = lambda payload: offers.answer(app, payload)
        app.uplink.on_connected.append(on_connected)
    app.run()
