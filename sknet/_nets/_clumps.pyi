from sknet._nets._cells import Cells
from sknet._nets._friends import Friends

class Clumps:
    def __init__(self, cells: Cells, friends: Friends) -> None: ...
