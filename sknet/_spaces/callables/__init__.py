"""Distances that the user supplies: functions and matrices."""
