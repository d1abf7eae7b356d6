"""Labels and keys in JSON, which has no tuples and no NumPy numbers."""

import numpy as np


def label_to_json(label: object) -> object:
    """Return a label as JSON can hold it: a tuple as a list, and any unusual type as text."""
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if isinstance(label, np.number):
        label = label.item()
    if isinstance(label, str | int | float | None):
        return label
    return str(label)


def label_from_json(value: object) -> object:
    """Return a label that was read from JSON, with its lists as tuples so that it can be a key."""
    if isinstance(value, list):
        return tuple(label_from_json(part) for part in value)
    return value
