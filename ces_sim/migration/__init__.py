"""Convert files of earlier formats to the current one as they are read. Stored files never change.

It works on plain tables, so that every layer that opens something can call it.
"""

from typing import Final

FORMAT: Final = 3
"""The format version of the scenarios, studies, run folders and sweep folders that this release writes."""
