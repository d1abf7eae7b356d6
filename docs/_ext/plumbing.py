"""Leaves out of the reference the members that a class hides."""

import pkgutil

from sphinx.application import Sphinx

from ddms_bayes.support.plumbing import hidden_names


def skip_hidden(
    app: Sphinx, kind: str, name: str, member: object, skip: bool, options: object
) -> bool | None:
    """Return True for a hidden member, and None to leave any other to Sphinx."""
    # The event does not say whose member it is.
    document = app.env.current_document
    if not document.autodoc_class:
        return None
    owner = pkgutil.resolve_name(f"{document.autodoc_module}:{document.autodoc_class}")
    return True if isinstance(owner, type) and name in hidden_names(owner) else None


def setup(app: Sphinx) -> None:
    """Register with Sphinx."""
    app.connect("autodoc-skip-member", skip_hidden)
