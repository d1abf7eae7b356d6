"""The former `Surface`, for callers that have not moved to `StandardisedProblem`."""  # TEMPORARY

from typing import Any

from ddms_bayes.mle.search.standardise import StandardisedProblem


class _Surface(StandardisedProblem):  # TEMPORARY
    standard_vectors = property(lambda self: self.space.to_vectors)

    def __getattr__(self, name: str) -> object:
        return getattr(self.space, name)


Surface: Any = _Surface  # TEMPORARY
