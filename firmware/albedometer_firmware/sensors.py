"""Sampling of the six photodiodes and two thermometers, summed over an interval."""

import errno
import time

from albedometer_firmware import chips, flags
from albedometer_firmware.record import NAN, STEPS_PER_C

_SIDES = ("top", "bottom")
CLIPPED = (flags.CLIPPED_TOP, flags.CLIPPED_BOTTOM)


class Sums:
    """Six signals, then two temperatures. In integers, which stay exact where floats are 32-bit."""

    def __init__(self) -> None:
        self.totals = [0] * 8
        self.counts = [0] * 8
        self.clear()

    def clear(self) -> None:
        for index in range(8):
            self.totals[index] = self.counts[index] = 0
        self.top_squares = self.flags = self.attempts = 0

    def _means(self, indices: range, steps_per_unit: int) -> list:
        totals, counts = self.totals, self.counts
        return [totals[i] / (counts[i] * steps_per_unit) if counts[i] else NAN for i in indices]

    def signal_mv(self) -> list:
        return self._means(range(6), chips.STEPS_PER_MV)

    def temperature_c(self) -> list:
        return self._means(range(6, 8), STEPS_PER_C)

    def samples(self) -> int:
        """The fewest samples of any photodiode, leaving out those that gave none."""
        counts = [count for count in self.counts[:6] if count]
        return min(counts) if counts else 0

    def variability(self) -> float:
        total, count = self.totals[0], self.counts[0]
        if count < 2 or total <= 0:
            return NAN
        return (count * self.top_squares - total * total) ** 0.5 / total

    def silent_chips(self) -> list:
        names = []
        for side, name in enumerate(_SIDES):
            if not all(self.counts[3 * side : 3 * side + 3]):
                names.append(name + "_adc")
            if not self.counts[6 + side]:
                names.append(name + "_temperature")
        return names


class Sensors:
    def __init__(self, bus: chips.Bus, hardware: dict) -> None:
        self._bus = bus
        self._adcs = [chips.ADS1115(bus, hardware[side + "_adc_address"]) for side in _SIDES]
        self._thermometers = [
            chips.TMP117(bus, hardware[side + "_temperature_address"]) for side in _SIDES
        ]
        self._inputs = hardware["adc_inputs"]
        self._saturation = hardware["saturation_mv"] * chips.STEPS_PER_MV
        self._stuck = False

    def sample(self, sums: Sums) -> None:
        """Add one reading of every sensor that answers."""
        sums.attempts += 1
        for band in range(3):
            self._sample_pair(band, sums)
        for side in (0, 1):
            try:
                sums.totals[6 + side] += self._thermometers[side].read()
                sums.counts[6 + side] += 1
            except OSError as error:
                self._note(error)
        if self._stuck:
            self._stuck = False
            self._bus.recover()
            sums.flags |= flags.BUS_RECOVERED

    def _sample_pair(self, band: int, sums: Sums) -> None:
        """Top and bottom convert together, so a passing cloud cancels in their ratio."""
        pin = self._inputs[band]
        started = 0
        for side in (0, 1):
            try:
                self._adcs[side].start(pin)
                started |= 1 << side
            except OSError as error:
                self._note(error)
        time.sleep_ms(chips.CONVERSION_MS)
        for side in (0, 1):
            if started & 1 << side:
                self._collect(side, band, sums)

    def _collect(self, side: int, band: int, sums: Sums) -> None:
        try:
            steps = self._adcs[side].finish(self._inputs[band])
        except OSError as error:
            self._note(error)
            return
        channel = 3 * side + band
        sums.totals[channel] += steps
        sums.counts[channel] += 1
        if channel == 0:
            sums.top_squares += steps * steps
        if steps >= self._saturation:
            sums.flags |= CLIPPED[side]

    def _note(self, error: OSError) -> None:
        if error.errno == errno.ETIMEDOUT:
            self._stuck = True
