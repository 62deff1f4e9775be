"""Clustering and sampling."""
