"""The classes of ground, and the everyday words for them."""

import re

from albedometer.core.errors import InputError

# Output files and model files store positions in this table: add new classes at its end.
_ALIASES = {
    "green_vegetation": "grass lawn meadow crop crops vegetation forest leaves green_grass",
    "dry_vegetation": "dry_grass straw stubble hay litter mulch wood",
    "soil": "dirt earth bare_soil clay mud",
    "sand": "desert beach",
    "gravel_rock": "gravel rock stone pebbles",
    "asphalt": "road tarmac",
    "concrete": "cement paving pavement",
    "roof_paint": "roof paint shingle tile metal",
    "white_roof": "cool_roof white_paint white_membrane membrane",
    "snow": "fresh_snow",
    "ice": "glacier glacier_ice sea_ice slush",
    "water": "lake sea pond",
    "other": "",
}
SURFACE_TYPES = tuple(_ALIASES)
_INDEX = {
    word: index
    for index, (name, aliases) in enumerate(_ALIASES.items())
    for word in (name, *aliases.split())
}


def find_surface(name: str) -> int | None:
    """The position in SURFACE_TYPES of a class or an alias, in any case and with any separator."""
    return _INDEX.get(re.sub(r"[\s-]+", "_", name.strip().lower()))


def surface_index(name: str) -> int:
    """As `find_surface`, but an unknown name is an error."""
    index = find_surface(name)
    if index is None:
        raise InputError(
            f"unknown ground {name!r}; choose from {', '.join(SURFACE_TYPES)}, "
            "or an everyday word such as grass, gravel or roof"
        )
    return index
