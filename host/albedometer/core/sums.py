"""Sums by group that grow with the number of groups, not of records."""

from collections.abc import Mapping

import numpy as np

from albedometer.core.spectral import Array

_SLACK_BYTES = 16_000_000

Terms = dict[str, Array]


def summed(keys: Array, terms: Mapping[str, Array]) -> tuple[Array, Terms]:
    """The distinct keys in ascending order, and each term's sum for each of them."""
    order = slice(None) if (np.diff(keys) >= 0).all() else np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return distinct, {
        name: np.add.reduceat(values[order], starts, dtype=float) for name, values in terms.items()
    }


class Sums:
    """Only terms that every piece has are kept, so that all sums are over the same records."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Terms]] = []
        self._bytes = self._merged_bytes = 0

    def add(self, keys: Array, terms: Mapping[str, Array]) -> None:
        self._parts.append(summed(keys, terms))
        self._bytes += _size(self._parts[-1][1])
        if self._bytes > 2 * self._merged_bytes + _SLACK_BYTES:
            self.merged()

    def merged(self) -> tuple[Array, Terms]:
        if len(self._parts) > 1:
            keys, terms = zip(*self._parts, strict=True)
            shared = [name for name in terms[0] if all(name in part for part in terms)]
            joined = {name: np.concatenate([part.pop(name) for part in terms]) for name in shared}
            self._parts = [summed(np.concatenate(keys), joined)]
            self._bytes = self._merged_bytes = _size(self._parts[0][1])
        return self._parts[0] if self._parts else (np.zeros(0, np.int64), {})


def _size(terms: Terms) -> int:
    return sum(values.nbytes for values in terms.values())
