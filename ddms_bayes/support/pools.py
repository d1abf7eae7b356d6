"""Import Python's pools, so that pandas and joblib can still be imported in a background thread.

Each asks to be closed when the main thread ends, and its import fails if that has happened.
"""

from importlib import import_module

for _name in ("concurrent.futures.thread", "concurrent.futures.process"):
    try:
        import_module(_name)
    except RuntimeError:
        from unittest.mock import patch

        # It is too late to ask, so the pool closes at once, as it would have by now.
        with patch("threading._register_atexit", lambda close: close()):
            import_module(_name)
