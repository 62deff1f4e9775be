"""Clusters around samples: k-center with outliers, its refinement, and k-medoids."""
