"""The sieve for wide, dense rows under Euclidean distance: 16-bit images."""

import numpy as np

from sknet._base._types import Rows
from sknet._simd._dispatch import STRIP_SIZE
from sknet._spaces._images import Imager
from sknet._spaces._kernel import Kernel
from sknet._spaces._sketch import aligned_zeros
from sknet._spaces._sketch_filter import NarrowFilter
from sknet._spaces._space import Prices, Space

# With fewer columns a key's last steps cost most; with more, products overflow.
WIDTHS = range(24, 2**16)
_LEAST_NORM = 32_000  # of an image in its own units; see `narrow` in narrow.h


def narrow_prices(width: int) -> Prices:
    return Prices(build=100 + 6 * width, query=0.3 + width / 28, group=width / 3)


class NarrowSieve:
    """Rounding moves each image by at most half a unit per column."""

    def __init__(self, space: Space, rows: Rows) -> None:
        self.space, self.order = space, rows
        self.sketch = sketch = space.metric.sketch(space.points)
        self.rounding = sketch.rounding | {
            "shape": sketch.shape | {"slack": 2.0**-20},
            "relative": 0.51 * sketch.width**0.5 / _LEAST_NORM + 2.0**-21,
        }
        n = -(-len(rows) // STRIP_SIZE) * STRIP_SIZE
        self.blocks = aligned_zeros(n * -(-sketch.width // 2))
        self.half_norms, self.units = np.zeros((2, n), dtype=np.float32)
        self.sizes = np.full(len(space), -1, dtype=np.float32)
        own = self.filter(Kernel(len(space), 0), space)
        own.lay_out(self.blocks, self.half_norms, self.units)

    def filter(self, kernel: Kernel, queries: Space) -> NarrowFilter:
        imager = Imager(queries.points, self.sketch.linear)
        filter = NarrowFilter(kernel, self, imager, queries is self.space)
        filter.two_sided = self.space.is_tight and queries.is_tight
        return filter

    def arranged(self, queries: Space) -> Rows:
        return np.arange(len(queries), dtype=np.intp)
