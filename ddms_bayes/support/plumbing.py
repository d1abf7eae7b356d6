"""Members that keep working, but are left out of tab completion and the reference."""

from abc import ABCMeta
from collections.abc import Callable


def hides[C: type](*names: str) -> Callable[[C], C]:
    """Return a class decorator that leaves the named members out of ``dir(instance)``.

    Subclasses hide them too. To leave them out of ``dir(cls)`` as well, give the class or one
    of its bases ``metaclass=HidesOnClass``.
    """

    def decorate(cls: C) -> C:
        setattr(cls, "_hidden", hidden_names(cls) | set(names))  # noqa: B010
        setattr(cls, "__dir__", _shown_on_instance)  # noqa: B010
        return cls

    return decorate


class HidesOnClass(ABCMeta):
    """A metaclass that leaves what `hides` names out of ``dir(cls)``."""

    def __dir__(cls) -> list[str]:
        return list(set(super().__dir__()) - hidden_names(cls))


def hidden_names(cls: type) -> set[str]:
    """Return the names that a class or any of its bases hides."""
    return {name for base in cls.__mro__ for name in vars(base).get("_hidden", ())}


def _shown_on_instance(self: object) -> list[str]:
    return list(set(object.__dir__(self)) - hidden_names(type(self)))
