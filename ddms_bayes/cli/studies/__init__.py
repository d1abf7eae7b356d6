"""The commands under ``ddms study``, a file for each kind of study."""
