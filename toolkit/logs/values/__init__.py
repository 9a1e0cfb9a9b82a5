"""Reads single columns of a log: numbers, dates, and time stamps with all their digits."""
