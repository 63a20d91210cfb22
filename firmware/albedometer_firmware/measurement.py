"""From an interval's sums to a record: zero offsets, calibration, flags and the albedo model."""

from array import array

from micropython import const

from albedometer_firmware import albedo, correction, flags
from albedometer_firmware.record import NAN, ZERO_STEP_MV, Record
from albedometer_firmware.sensors import CLIPPED, Sums

_DARK_MV = const(4.0)  # also the largest offset that a header can hold
_WINDOW_S = const(1800)
_SHORTEST_NIGHT = const(4)  # windows. A shorter night is twilight throughout.
_LONGEST_NIGHT = const(48)  # a polar night is taken a day at a time


class NightZero:
    """The amplifiers' offsets, from the darkest half hour of the last night: light only adds."""

    def __init__(self, steps: list, interval_s: int) -> None:
        self.steps = steps
        self._window_records = max(1, _WINDOW_S // interval_s)
        self._records = 0  # of this night
        self._totals, self._darkest = array("f", [0] * 6), array("f", [0] * 6)

    def mv(self) -> list:
        return [step * ZERO_STEP_MV for step in self.steps]

    def observe(self, signal_mv: list) -> None:
        """NaN stands for a dead channel, which keeps its old offset."""
        if all(mv != mv for mv in signal_mv):
            return
        if any(abs(mv) >= _DARK_MV for mv in signal_mv):
            self._end_night()
            return
        windows, place = divmod(self._records, self._window_records)
        totals, darkest = self._totals, self._darkest
        for channel, mv in enumerate(signal_mv):
            totals[channel] = totals[channel] + mv if place else mv
            if place == self._window_records - 1:
                mean, least = totals[channel] / self._window_records, darkest[channel]
                if not windows or mean < least or least != least:
                    darkest[channel] = mean
        self._records += 1
        if self._records == _LONGEST_NIGHT * self._window_records:
            self._end_night()

    def _end_night(self) -> None:
        if self._records >= _SHORTEST_NIGHT * self._window_records:
            self.steps = [
                round(mv / ZERO_STEP_MV) if mv == mv else old
                for mv, old in zip(self._darkest, self.steps)
            ]
        self._records = 0


class Meter:
    def __init__(self, settings: dict, calibration: dict, model: object, zero: NightZero) -> None:
        logging = settings["logging"]
        self._planned_samples = logging["interval_s"] // logging["sample_period_s"]
        self._overheat_c = logging["overheat_c"]
        self._calibration = [array("f", row) for row in calibration["channels"]]
        self._step = calibration.get("step", ())
        self._directional = calibration.get("directional")
        if table := self._directional:  # costs 4 kB of heap
            from albedometer_firmware import direction

            for name in ("diffuse", "cosine", "azimuth"):  # far smaller than lists of floats
                table[name] = array("f", table[name])
            self._direction = direction
        self._site, self._zero, self._model = settings["site"], zero, model

    def measure(self, sums: Sums, middle_s: int | None) -> tuple:
        """(record, six calibrated W/m²), with the zero offsets as they were before this call.

        `middle_s` is the Unix time of the middle of the interval, if the clock is set.
        """
        signal_mv, temperature_c = sums.signal_mv(), sums.temperature_c()
        raised = sums.flags
        if not all(sums.counts[:6]):
            raised |= flags.SENSOR_FAULT
        if not all(sums.counts[6:]):
            raised |= flags.NO_TEMPERATURE
        if any(celsius >= self._overheat_c for celsius in temperature_c):
            raised |= flags.OVERHEATED
        channels = self._calibrate(signal_mv, temperature_c, raised)
        if self._directional:
            sun = None if middle_s is None else self._direction.sun(middle_s, *self._site)
            channels = self._direction.corrected(channels, self._directional, sun)
        objections, albedos, shape = self._estimate(channels)
        # To the model a clipped channel looks like a dead one.
        raised |= objections & ~flags.SENSOR_FAULT
        coverage = sums.samples() / self._planned_samples
        fields = signal_mv, temperature_c, raised, coverage, sums.variability(), albedos, shape
        return Record(*fields), channels

    def _calibrate(self, signal_mv: list, temperature_c: list, raised: int) -> list:
        known_c = [c for c in temperature_c if c == c] + [correction.REFERENCE_C]
        channels, at_reference_mv = [], []
        for channel, zero_mv in enumerate(self._zero.mv()):
            side, mv = channel // 3, signal_mv[channel]
            celsius = temperature_c[side]
            if celsius != celsius:
                celsius = known_c[0]
            factor, offset_per_c, gain_per_c = self._calibration[channel]
            value = correction.irradiance(
                mv - zero_mv, celsius, factor, offset_per_c, gain_per_c, *self._step
            )
            channels.append(NAN if raised & CLIPPED[side] else value)
            # The zero must not absorb what the calibration's own offset already removes.
            at_reference_mv.append(correction.irradiance(mv, celsius, 1.0, offset_per_c, 0.0))
        self._zero.observe(at_reference_mv)
        return channels

    def _estimate(self, channels: list) -> tuple:
        try:
            return albedo.estimate(self._model, channels)
        except Exception:  # whatever ails a model, the raw signals must still be logged
            return albedo.estimate(None, channels)
