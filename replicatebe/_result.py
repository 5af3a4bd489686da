"""What every result offers: its printout, its display in a notebook, and its JSON."""

from collections.abc import Iterable
from typing import Any, ClassVar

from replicatebe._document import Block, Section, Text, as_text
from replicatebe._plain import public_fields
from replicatebe._version import __version__


class BaseResult:
    """A result lays itself out in `_blocks`, and lists its JSON in `_entries`."""

    _detail: ClassVar[str] = ""  # what the short printout leaves out, if it is worth pointing to

    def summary(self, *, verbose: bool = True) -> str:
        """Describe the result in full, or with verbose=False as briefly as `print` does."""
        return self._text(self._blocks(verbose), verbose)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain JSON types, under the names of its attributes."""
        return self._provenance() | self._entries()

    def _blocks(self, verbose: bool) -> Iterable[Block | Section]:
        """Lay out the answer and all that needs attention, and if verbose the rest too."""
        raise NotImplementedError

    def _entries(self) -> dict[str, Any]:
        """Give the JSON as it stands within another result's."""
        return public_fields(self)

    def _provenance(self) -> dict[str, Any]:
        """Give the keys that only the top of the JSON has."""
        return {"version": __version__}

    def _text(self, blocks: Iterable[Block | Section], verbose: bool) -> str:
        pointer = Text(f"For {self._detail}, use --verbose or .summary().")
        return as_text([*blocks, *[pointer] * bool(self._detail and not verbose)])

    def __repr__(self) -> str:
        return self.summary(verbose=False)

    def _repr_html_(self) -> str:
        from replicatebe._html import for_notebook

        full = list(self._blocks(verbose=True))
        if not self._detail:
            return for_notebook(full, [], "")
        return for_notebook(list(self._blocks(verbose=False)), full, self._detail)
