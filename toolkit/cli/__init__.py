"""The `boundwise` command."""
