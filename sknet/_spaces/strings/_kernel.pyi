from sknet._spaces._kernel import Kernel
from sknet._spaces.strings._metric import Strings

PADDING: int

class EditKernel(Kernel):
    def __init__(self, left: Strings, right: Strings) -> None: ...
