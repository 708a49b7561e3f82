"""The length that a classic netCDF file should have, as the library reads zeros past its end."""

from __future__ import annotations

import math
import os
from typing import BinaryIO

from bayesline.errors import InputError
from bayesline.files import PathLike

_ITEM_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def require_whole(path: PathLike) -> None:
    """Refuse a classic netCDF file that ends before its last value. Any other kind passes."""
    with open(path, "rb") as file:
        size, mark = os.fstat(file.fileno()).st_size, file.read(4)
        if not mark.startswith(b"CDF"):
            return
        try:
            whole = _Header(file, mark[3], size).end_of_data() <= size
        except (EOFError, LookupError):
            whole = False
    if not whole:
        raise InputError(f"{path}: the netCDF file is truncated or damaged; copy it again")


class _Header:
    def __init__(self, file: BinaryIO, version: int, size: int) -> None:
        self.file, self.size = file, size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def number(self, length: int = 0) -> int:
        length = length or self.count_bytes
        if len(raw := self.file.read(length)) < length:
            raise EOFError
        return int.from_bytes(raw, "big")

    def skip(self, item_bytes: int = 1) -> None:
        """Pass over a name or an attribute's values, which are padded to four bytes."""
        if (length := self.number() * item_bytes) > self.size:
            raise EOFError
        self.file.seek(length + -length % 4, os.SEEK_CUR)

    def entries(self) -> range:
        self.number(4)  # says what the list holds
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_ITEM_BYTES[self.number(4)])

    def end_of_data(self) -> int:
        records, lengths = self.number(), []
        for _ in self.entries():
            self.skip()
            lengths.append(self.number())
        self.skip_attributes()
        ends, in_records = [], []
        for _ in self.entries():
            self.skip()
            shape = [lengths[self.number()] for _ in range(self.number())]
            self.skip_attributes()
            size = _ITEM_BYTES[self.number(4)] * math.prod(filter(None, shape))
            self.number()  # the same size, but capped
            end = self.number(self.offset_bytes) + size
            if shape and not shape[0]:  # the record dimension has the length 0
                in_records.append((end, size))
            else:
                ends.append(end)
        # Each variable's part of a record is padded, unless it is the only one.
        stride = sum(size + -size % 4 * (len(in_records) > 1) for _, size in in_records)
        ends += [end + (records - 1) * stride for end, _ in in_records if records]
        return max(ends, default=0)
