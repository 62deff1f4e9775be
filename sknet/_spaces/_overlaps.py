"""The distances that filters can bound by what two rows share; see _overlap.pxd."""

_OF_BITS = "jaccard", "dice", "sokalsneath", "hamming", "rogerstanimoto", "russellrao"
_OF_NUMBERS = "cosine", "angle", "l2", "squared", "l1"
FORMULAS = {name: code for code, name in enumerate(_OF_BITS + _OF_NUMBERS)}
FORMULAS["sokalmichener"] = FORMULAS["rogerstanimoto"]
