"""The user's words and units, for pictures and reports."""

import re
from dataclasses import dataclass

from ..errors import InputError
from ..printing import printable

_WITH_UNIT = re.compile(r"(.*?)\s*[(\[](.+)[)\]]\s*")
_LONGEST = 80


@dataclass(frozen=True, kw_only=True)
class Labels:
    """The words for the axes of pictures and for reports. They change no number.

    Parameters
    ----------
    length
        The unit of length, such as ``"m"``.
    state, source, coefficient
        What each is called, with its unit in brackets, such as ``"Head (m)"``.

    Examples
    --------
    >>> fdi.Labels(length="m", state="Head (m)").unit_of("state")
    'm'
    """

    length: str = ""
    state: str = ""
    source: str = ""
    coefficient: str = ""

    def __post_init__(self) -> None:
        for name, text in vars(self).items():
            if not isinstance(text, str) or len(text) > _LONGEST:
                raise InputError(f"labels.{name} must be a text of at most {_LONGEST} characters")

    def unit_of(self, quantity: str) -> str:
        """Return the unit of the length, the state, the source or the coefficient, or else ""."""
        text = printable(getattr(self, quantity))
        return found[2] if (found := _WITH_UNIT.fullmatch(text)) else text * (quantity == "length")

    def suffix(self, quantity: str) -> str:
        """Return the unit as it follows a number, after a space that does not break."""
        return f"\xa0{unit}" if (unit := self.unit_of(quantity)) else ""

    def words(self, quantity: str, default: str) -> str:
        """Return what the user calls a quantity, without its unit."""
        text = printable(getattr(self, quantity))
        return (found[1] if (found := _WITH_UNIT.fullmatch(text)) else text) or default

    def title(self, quantity: str, default: str) -> str:
        """Return the words for a quantity, with its unit."""
        return with_unit(self.words(quantity, default), self.unit_of(quantity))


def with_unit(words: str, unit: str | None) -> str:
    return f"{words} ({unit})" if unit else words
