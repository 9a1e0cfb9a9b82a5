"""Kernels of the running observer: plain functions whose text every back end prints."""
