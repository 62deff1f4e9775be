"""Clusters by density: DBSCAN, and HDBSCAN's hierarchy."""
