import numpy as np
import pytest

from albedometer import Channel, InputError, Instrument, Mounting, Site, Station, load_station

RED = Channel.from_response("red", (600, 700), [590, 600, 700, 710], [0, 1, 1, 0])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Mounting(height_m=-1), "height_m: input should be greater than 0"),
        (lambda: Mounting(height=1), "height: unknown key"),
        (lambda: Station(name="a/b", site=Site(0, 0)), "name: use up to 64"),
        (lambda: Site("52", 4), "latitude must be a number"),
        (lambda: Site(52, 4, timezone=1), "unknown time zone"),
        (lambda: Site(52, 4, timezone="Europe"), "unknown time zone"),
        (lambda: Instrument("three", [RED] * 3), "same name"),
        (lambda: Instrument("none", []), "at least one"),
        (lambda: Instrument("names", ["red"]), "at least one"),
        (lambda: Instrument("red", [RED], gain_sd=np.nan), "gain_sd must be"),
        (lambda: Channel("red light", (600, 700), RED.weights), "letters, digits"),
        (lambda: Channel("red", (700, 600), RED.weights), "shorter wavelength"),
        (lambda: Channel("red", (600, 700), [1, 2]), "each of the 861"),
        (lambda: Channel.from_response("red", 600, [1, 2], [1, 1]), "shorter wavelength"),
        (lambda: Channel.from_response("red", (600, 700), ["a"], [1]), "must be numbers"),
        (lambda: load_station(None), "station file's name"),
    ],
)
def test_a_bad_value_raises_input_error(make, message):
    with pytest.raises(InputError, match=message):
        make()
