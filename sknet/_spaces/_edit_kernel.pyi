from ._kernel import Kernel
from ._strings import Strings

PADDING: int

class EditKernel(Kernel):
    def __init__(self, left: Strings, right: Strings) -> None: ...
