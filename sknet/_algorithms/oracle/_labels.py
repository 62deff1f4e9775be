"""Distance labels (the paper's section 6.3). docs/stored-models.md gives the format."""

import hashlib
import struct
import zlib
from collections.abc import Iterator

import numpy as np

from sknet._algorithms.oracle._oracle import Block, Matrix, PairTable

_MAGIC, _VERSION = b"NT", 1
_HEADER = struct.Struct("<2sBB8s")  # magic, version, bytes per distance, the fit
_BLOCK = struct.Struct("<III")  # point, entries, compressed bytes
_CHECK = struct.Struct("<I")


def _by_byte(array: np.ndarray) -> bytes:
    """List all first bytes, then all second bytes and so on, which packs better."""
    return array.view(np.uint8).reshape(len(array), array.itemsize).T.tobytes()


def _from_bytes(data: bytes, dtype: str) -> np.ndarray:
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(dtype).itemsize, -1)
    return planes.T.copy().view(dtype).ravel()


def _packed(block: Block) -> bytes:
    point, partners, values = block
    order = np.argsort(partners)
    steps = np.diff(partners[order], prepend=0).astype("<u4")
    body = zlib.compress(
        _by_byte(steps) + _by_byte(values[order].astype(f"<f{values.itemsize}"))
    )
    return _BLOCK.pack(point, len(order), len(body)) + body


def write_labels(table: Matrix | PairTable) -> list[bytes]:
    """Return each row's label: the blocks of its point and of its ancestors."""
    blocks, chains = [_packed(block) for block in table.blocks()], list(table.chains())
    fit = hashlib.blake2b(b"".join(blocks), digest_size=8)
    fit.update(np.array([chain[0] for chain in chains], dtype="<u4").tobytes())
    header = _HEADER.pack(_MAGIC, _VERSION, table.values.itemsize, fit.digest())
    labels = (b"".join([header, *map(blocks.__getitem__, chain)]) for chain in chains)
    return [label + _CHECK.pack(zlib.crc32(label)) for label in labels]


def _damaged() -> ValueError:
    return ValueError(
        "The label is truncated, damaged or not a label at all. Pass the bytes just as "
        "DistanceOracle.labels() gave them."
    )


def _checked(label: object) -> bytes:
    """Return a label without its checksum."""
    if not isinstance(label, bytes | bytearray | memoryview):
        raise TypeError(f"A label is a bytes object, not a {type(label).__name__}.")
    label, check = bytes(label[: -_CHECK.size]), bytes(label[-_CHECK.size :])
    if len(label) < _HEADER.size or not label.startswith(_MAGIC):
        raise _damaged()
    if label[2] > _VERSION:
        raise ValueError(
            f"The label is in format {label[2]}, and this sknet reads formats up to "
            f"{_VERSION}. Upgrade scikit-nettree to read it."
        )
    if check != _CHECK.pack(zlib.crc32(label)):
        raise _damaged()
    return label


def _blocks(label: bytes) -> Iterator[tuple[int, int, bytes]]:
    at = _HEADER.size
    while at < len(label):
        point, n_entries, size = _BLOCK.unpack_from(label, at)
        at += _BLOCK.size + size
        yield point, n_entries, label[at - size : at]


def read_distance(a: object, b: object) -> float:
    """Undo the splits, latest first, until the two centres have a stored distance."""
    a, b = _checked(a), _checked(b)
    if a[: _HEADER.size] != b[: _HEADER.size]:
        raise ValueError(
            "The labels are from different fits. Take both from one oracle."
        )
    chains = _blocks(a), _blocks(b)
    try:
        heads = [next(chain) for chain in chains]
        if heads[0][0] == heads[1][0]:
            return 0.0
        while True:
            later = heads[1][0] > heads[0][0]
            (_, n_entries, packed), partner = heads[later], heads[not later][0]
            body = zlib.decompress(packed)
            partners = np.cumsum(_from_bytes(body[: 4 * n_entries], "<u4"))
            for at in np.flatnonzero(partners == partner):
                return float(_from_bytes(body[4 * n_entries :], f"<f{a[3]}")[at])
            heads[later] = next(chains[later])
    except (StopIteration, struct.error, zlib.error, IndexError, TypeError, ValueError):
        raise _damaged() from None
