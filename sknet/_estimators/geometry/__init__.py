"""The shape of a metric space: its nets, dimension, slopes and compact forms."""
