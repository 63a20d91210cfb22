"""Installing MicroPython itself, through the ESP32's ROM bootloader and esptool."""

import subprocess
import sys
import tempfile
from pathlib import Path

from albedometer.core.errors import AlbedometerError, InputError

_IMAGE_AT, _PARTITIONS_AT, _FILES_AT = 0x1000, 0x8000, 0x200000  # on a 4 MB ESP32
_IMAGE_MAGIC, _PARTITION_MAGIC = b"\xe9", b"\xaa\x50"
_CHIP_ID = slice(12, 14)  # 0 for the original ESP32
_SUPERBLOCK_BYTES = 2 * 4096
_BAUD = 460_800
_ESPTOOL_S = 300
_WHERE = "take the .bin of ESP32_GENERIC from micropython.org/download"


def check_image(path: Path) -> None:
    try:
        with path.open("rb") as file:
            data = file.read(_FILES_AT)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}", path) from None
    if data.startswith(_IMAGE_MAGIC) and any(data[_CHIP_ID]):
        raise InputError(f"this image is for another chip than the ESP32; {_WHERE}", path)
    table = data[_PARTITIONS_AT - _IMAGE_AT :]
    if not data.startswith(_IMAGE_MAGIC) or not table.startswith(_PARTITION_MAGIC):
        raise InputError(f"this is not a whole MicroPython image; {_WHERE}", path)
    if len(data) > _FILES_AT - _IMAGE_AT:
        raise InputError(f"this image is so large that it would overwrite the log; {_WHERE}", path)


def install_micropython(port: str, image: Path, *, has_files: bool) -> bool:
    """Returns whether the board was blank. Only then is it erased, as MicroPython requires.

    A board that does not answer may still hold a log, so the flash itself is asked.
    """
    blank = not has_files and not _has_littlefs(port)
    _esptool(port, "write-flash", *["--erase-all"] * blank, hex(_IMAGE_AT), str(image.absolute()))
    return blank


def _has_littlefs(port: str) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "superblock")
        _esptool(port, "read-flash", hex(_FILES_AT), hex(_SUPERBLOCK_BYTES), str(copy))
        return b"littlefs" in copy.read_bytes()


def _esptool(port: str, *arguments: str) -> None:
    command = [sys.executable, "-P", "-m", "esptool", "--chip", "esp32", "--port", port]
    try:
        esptool = subprocess.run(
            [*command, "--baud", str(_BAUD), *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=_ESPTOOL_S,
        )
    except subprocess.TimeoutExpired:
        cause = f"it did not finish in {_ESPTOOL_S} s"
    else:
        if not esptool.returncode:
            return
        output = " ".join((esptool.stderr or esptool.stdout).split())
        cause = output.rpartition("error occurred: ")[2].partition(" For troubleshooting")[0][-300:]
    raise AlbedometerError(
        f"esptool failed: {cause.rstrip('.')}. Try again while holding the board's BOOT button."
    )
