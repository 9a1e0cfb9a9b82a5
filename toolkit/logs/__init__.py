"""Logs in and bounds out."""
