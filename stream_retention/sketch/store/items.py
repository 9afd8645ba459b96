"""Item names and the small numbers that stand for them. A freed number is used again."""

from collections.abc import Sequence

import numpy as np

from stream_retention.compiled.arrays import Bools, Codes, Ints
from stream_retention.compiled.jit import kernel
from stream_retention.compiled.text import Text
from stream_retention.sketch.store.keys import SITE, State, grown

_UNKNOWN = -1


class Items:
    """Gives each item's name a number, which indexes the other parts' arrays."""

    def __init__(self) -> None:
        self.names = [""]  # Empty for the site and for free numbers.
        self.born: Ints = np.zeros(1, np.int64)  # the order in which items appeared
        self.name_bytes = 0
        self._numbers: dict[str, int] = {}
        self._free: list[int] = []
        self._births = 0
        # The numbers of the last vocabulary's names, so that each is looked up only once.
        self._vocabulary: Sequence[str] = ()
        self._translation: Codes = np.zeros(0, np.int32)

    def __len__(self) -> int:
        return len(self._numbers)

    def tracked(self) -> Bools:
        """For each number, whether it is in use."""
        tracked = np.ones(len(self.names), np.bool_)
        tracked[self._free] = False
        return tracked

    def numbers(self, codes: Codes, vocabulary: Sequence[str]) -> Codes:
        """The number of each `vocabulary[code]`. New names get one."""
        if vocabulary is not self._vocabulary:
            self._vocabulary, self._translation = vocabulary, np.zeros(0, np.int32)
        self._translation = grown(self._translation, len(vocabulary))
        unknown = np.empty_like(codes)
        unknown = unknown[: _list_unknown(codes, self._translation, unknown)]
        self.born = grown(self.born, len(self.names) + len(unknown))
        known = self._numbers.get
        names = map(vocabulary.__getitem__, unknown.tolist())
        self._translation[unknown] = [known(name) or self._add(name) for name in names]
        return self._translation.take(codes)

    def _add(self, name: str) -> int:
        if self._free:
            number = self._free.pop()
            self.names[number] = name
        else:
            number = len(self.names)
            self.names.append(name)
        self._numbers[name] = number
        self._births += 1
        self.born[number] = self._births
        self.name_bytes += size_of_name(name)
        return number

    def free(self, numbers: Ints) -> None:
        for number in numbers.tolist():
            name, self.names[number] = self.names[number], ""
            del self._numbers[name]
            self.name_bytes -= size_of_name(name)
            self._free.append(number)
        self._vocabulary = ()

    def state(self) -> State:
        names = Text.of_bytes([name.encode() for name in self.names])
        born = self.born[: len(self.names)].copy()
        return {"names": names.data, "name_ends": names.ends, "born": born}

    def restore(self, state: State) -> None:
        ends = state["name_ends"]
        names = Text(state["names"], np.insert(ends[:-1], 0, 0), ends).values()
        self.names = [name.decode() for name in names]
        self.born = state["born"]
        self._births = int(self.born.max())
        self._numbers = {name: number for number, name in enumerate(self.names) if name}
        self._free = [n for n, name in enumerate(self.names) if not name and n != SITE]
        self.name_bytes = sum(map(size_of_name, self._numbers))


def size_of_name(name: str) -> int:
    """Never under what CPython takes for the characters, and the same in every process."""
    return len(name) if name.isascii() else 4 * len(name)


@kernel
def _list_unknown(codes: Codes, translation: Codes, unknown: Codes) -> int:
    """The codes with no number yet, each once, in order of appearance."""
    count = 0
    for row in range(len(codes)):
        if translation[codes[row]] == 0:
            translation[codes[row]] = _UNKNOWN
            unknown[count] = codes[row]
            count += 1
    return count
