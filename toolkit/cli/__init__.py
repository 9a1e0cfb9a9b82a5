"""The `boundwise` command: its flags, its four commands, and running a log of any length."""
