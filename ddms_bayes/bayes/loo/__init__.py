"""The pointwise terms of leave-one-out cross-validation."""
