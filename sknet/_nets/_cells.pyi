from sknet._spaces import Kernel

class Cells:
    def __init__(self, kernel: Kernel, prunes: bool) -> None: ...
