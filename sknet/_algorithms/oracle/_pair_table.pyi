import numpy as np

def fill(
    starts: np.ndarray, owners: np.ndarray, partners: np.ndarray
) -> tuple[np.ndarray, np.ndarray]: ...
def find(
    starts: np.ndarray,
    keys: np.ndarray,
    parent: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> np.ndarray: ...
