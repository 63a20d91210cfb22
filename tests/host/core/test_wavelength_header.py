import pytest

from albedometer.core.wavelength_header import wavelength_columns

NM = list(range(400, 900, 50))


@pytest.mark.parametrize(
    "spell",
    [
        str,
        "{} nm".format,
        "E_{}".format,
        "{},0 (W/m2/nm)".format,
        lambda nm: f"{nm / 1000} µm",
    ],
)
def test_every_spelling_gives_nm_and_leaves_other_numbered_columns_alone(spell):
    names = [spell(nm) for nm in NM]
    assert wavelength_columns(["time", "aod550", *names, "pm10"]) == dict(
        zip(names, NM, strict=True)
    )


def test_a_few_numbered_columns_are_no_spectrum():
    assert wavelength_columns(["time", "top_320", "top_590", "top_850"]) == {}


@pytest.mark.parametrize("name", ["1 050", "1,050", "1.050", "1'050"])
def test_grouped_thousands_among_nanometres(name):
    assert list(wavelength_columns([*map(str, NM), name]).values()) == [*NM, 1050]
