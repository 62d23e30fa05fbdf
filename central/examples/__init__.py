"""Case folders to start from. Each is the folder of the same name beside this file."""

from enum import StrEnum


class Example(StrEnum):
    TABLE6 = "table6"
    VILLAGE = "village"
