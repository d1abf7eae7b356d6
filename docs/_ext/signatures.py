"""Shows a model's default choices in its signature.

In the source they are ``...``, which lets a model file's own choices stand.
"""

import re

from sphinx.application import Sphinx

from ddms_bayes import Spec


def _default(match: re.Match[str]) -> str:
    choice = match[1]
    return f"{choice}={getattr(Spec(), choice)!r}"


def show_defaults(
    app: Sphinx,
    kind: str,
    name: str,
    member: object,
    options: object,
    signature: str | None,
    returns: str | None,
) -> tuple[str, str | None] | None:
    """Put `Spec`'s defaults in the signature of `DDMS`."""
    if name != "ddms_bayes.DDMS" or signature is None:
        return None
    return re.sub(r"(\w+)=Ellipsis", _default, signature), returns


def setup(app: Sphinx) -> None:
    """Register with Sphinx."""
    app.connect("autodoc-process-signature", show_defaults)
