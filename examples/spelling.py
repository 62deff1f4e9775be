"""
Spelling correction
===================

Strings go in as they are. The dictionary is the words of Python's built-in help.
"""

import re
from collections import Counter
from pydoc_data.topics import topics

from sknet import NetTreeNeighbors

counts = Counter(re.findall("[a-z]{3,}", " ".join(topics.values()).lower()))
# Ties go to the lower row, so list the commonest words first.
words = [word for word, _ in counts.most_common()]
search = NetTreeNeighbors(n_neighbors=3, metric="levenshtein").fit(words)

typos = ["dictonary", "exeption", "funtcion", "atribute", "sekwence"]
for typo, edits, rows in zip(typos, *search.kneighbors(typos), strict=True):
    guesses = (f"{words[row]} ({n:.0f})" for n, row in zip(edits, rows, strict=True))
    print(f"{typo}: {', '.join(guesses)}")
