from sknet._nets._cells import Cells

class Friends:
    def __init__(self, cells: Cells) -> None: ...
