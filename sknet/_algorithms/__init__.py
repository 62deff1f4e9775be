"""One result each, in terms of spaces, nets, search and pairs."""
