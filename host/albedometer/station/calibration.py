"""A station's calibration: what turns raw signals into W/m²."""

import json
import zlib
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, Field, field_validator

from albedometer.station.instrument import CHANNEL_COLUMNS
from albedometer.station.response import Response
from albedometer.station.toml import Moment, Section


class ChannelCalibration(Section):
    """W/m² = (signal + offset_per_c (T - 25)) factor (1 + gain_per_c (T - 25)), T in °C."""

    factor: float = Field(gt=0)
    offset_per_c: float = 0.0
    gain_per_c: float = Field(default=0.0, ge=-0.01, le=0.01)
    uncertainty: float = Field(default=0.0, ge=0, le=1)
    """Standard uncertainty of this factor alone, as a fraction."""


_Error = Annotated[float, Field(ge=-0.5, le=0.5)]
_Response = Annotated[float, Field(ge=0.5, le=1.5)]


class Directional(Section):
    """How the response depends on where light comes from: the table of `direction.corrected`.

    With the sun at zenith z and azimuth A, a top channel reads this much of the beam:
    1 + (cosine ± morning_offset) (z / 70°)^exponent + tilt towards the sun × tan z + polynomial(A)
    """

    cosine: tuple[_Error, _Error, _Error] = (0.0, 0.0, 0.0)
    """Each top channel's error at 70°."""
    exponent: float = Field(default=2.0, ge=0.5, le=8)
    morning_offset: _Error = 0.0
    """The afternoon's is its negative: their mean is part of `cosine`."""
    tilt_east_deg: float = Field(default=0.0, ge=-10, le=10)
    tilt_north_deg: float = Field(default=0.0, ge=-10, le=10)
    azimuth: tuple[float, ...] = Field(default=(), max_length=7)
    """Coefficients in (A - centre) / reach, lowest power first."""
    azimuth_centre_deg: float = Field(default=180.0, ge=0, le=360)
    azimuth_reach_deg: float = Field(default=90.0, gt=0, le=160)
    diffuse: tuple[_Response, ...] = Field(default=(1.0,) * 6, min_length=6, max_length=6)
    """What each of the six channels reads of light from all sides."""


STEP_RANGE_C = (15.0, 24.0)
"""Where the middle of a diffuser's step may lie. It is over at 25 °C, which a factor is for."""


class Diffuser(Section):
    """The step in a PTFE diffuser's transmission: the last arguments of `correction.irradiance`."""

    step: float = Field(default=0.0, ge=-0.2, le=0.2)
    """The fraction by which the factors are larger below the step."""
    step_c: float = Field(default=20.0, ge=STEP_RANGE_C[0], le=STEP_RANGE_C[1])
    """The sensors' temperature in the middle of the step, in °C."""
    uncertainty: float = Field(default=0.0, ge=0, le=1)
    """Standard uncertainty of `step`."""
    cold_share: float = Field(default=0.0, ge=0, le=1)
    """How much of the campaign lay below the step. The factors are best known on that side."""


class Calibration(Section):
    name: str = Field(min_length=1)
    valid_from: Moment | None = None
    """None means from the beginning. It holds until the next one's `valid_from`."""
    signal_unit: Literal["mV", "W/m2"] = "mV"
    """Our firmware logs mV. The TU Delft logger writes uncalibrated W/m²."""
    measured: bool = True
    """False while any factor is assumed. Results then carry the `uncalibrated` flag."""
    scale_uncertainty: float = Field(default=0.0, ge=0, le=1)
    """The reference's standard uncertainty, which all channels share: it cancels in albedo."""
    channels: dict[str, ChannelCalibration]
    directional: Directional | None = None
    diffuser: Diffuser | None = None
    response: Response | None = None
    """None leaves the shape of the response as the station file's parts give it."""
    turned_over: tuple[tuple[AwareDatetime, AwareDatetime], ...] = ()
    """From when to when the instrument was upside down. Those records get no results."""

    @field_validator("channels")
    @classmethod
    def _has_all_six(cls, channels: dict[str, ChannelCalibration]) -> dict[str, ChannelCalibration]:
        if set(channels) != set(CHANNEL_COLUMNS):
            raise ValueError(f"needs exactly the channels {', '.join(CHANNEL_COLUMNS)}")
        return {column: channels[column] for column in CHANNEL_COLUMNS}

    def device_table(self) -> dict[str, Any]:
        """For the board: the arguments of `correction.irradiance` and `direction.corrected`.

        A correction that is not made has no key. That keeps the `id` of an older calibration.
        """
        rows = [
            [channel.factor, channel.offset_per_c, channel.gain_per_c]
            for channel in self.channels.values()
        ]
        table: dict[str, Any] = {"channels": rows}
        if self.directional:
            table["directional"] = self.directional.model_dump(mode="json")
        if self.diffuser and self.diffuser.step:
            table["step"] = [self.diffuser.step, self.diffuser.step_c]
        return table

    @property
    def id(self) -> int:
        """What a record carries to say which calibration the device applied."""
        return zlib.crc32(json.dumps(self.device_table()).encode()) & 0xFFFF

    @property
    def response_id(self) -> int:
        """What a table of readings carries to say which response they have. It fits a float32."""
        if self.response is None:
            return 0
        text = json.dumps(self.response.model_dump(exclude_none=True))
        return zlib.crc32(text.encode()) % 0xFFFFFF + 1


NOMINAL = Calibration(
    name="nominal",
    measured=False,
    scale_uncertainty=0.1,
    # Amplifiers sized as the build guide says give about 2 V under the G173 spectrum.
    channels={
        column: ChannelCalibration(factor=factor, uncertainty=0.05)
        for column, factor in zip(CHANNEL_COLUMNS, (0.40, 0.24, 0.09) * 2, strict=True)
    },
)
"""What a new station uses until it has been calibrated."""
