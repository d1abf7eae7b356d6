"""Finding the open, high, low and close among the columns of a table that comes from Python."""

from collections.abc import Sequence

import pandas as pd

from ddms_bayes.data.readers.cells.names import Role, expand_bar_initials, role_of
from ddms_bayes.data.readers.content.bars import BAR_CLOSE_ROLES
from ddms_bayes.errors import DataError

# The roles that can serve as each field, the best first.
_ROLES_BY_FIELD: dict[str, tuple[Role, ...]] = {
    "open": ("open",),
    "high": ("high",),
    "low": ("low",),
    "close": BAR_CLOSE_ROLES,
    "adj close": ("adjusted",),
    "volume": ("volume",),
}


def bar_fields(
    bars: pd.DataFrame, required: Sequence[str], optional: Sequence[str]
) -> pd.DataFrame:
    """Return these fields as floats. Their columns may have any name that a file's may."""
    names = expand_bar_initials([str(name).strip() for name in _field_labels(bars.columns)])

    positions: dict[str, int] = {}
    for field in [*required, *optional]:
        candidates = [k for k in _candidates(field, names) if k not in positions.values()]
        if len(candidates) == 1:
            positions[field] = candidates[0]
        elif field in required or (candidates and field != "volume"):
            raise DataError(
                f"bars needs one column each for its prices, but has {len(candidates)} that could "
                f"be the {field!r} column, among {names}."
            )

    fields = bars.iloc[:, list(positions.values())].set_axis(list(positions), axis=1)
    try:
        return fields.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"bars must hold numbers: {error}.") from None


def _field_labels(columns: pd.Index) -> pd.Index:
    """Return the level that names the fields, if the others name just one instrument."""
    if columns.nlevels == 1:
        return columns
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    fields = max(levels, key=lambda level: len({role_of(str(name)) for name in level} - {None}))

    for number, level in enumerate(levels):
        tickers = [name for name in level.unique() if name != ""]
        if level is not fields and len(tickers) > 1:
            raise DataError(
                f"bars has several tickers, such as {tickers[0]!r} and {tickers[1]!r}. Choose one, "
                f"as with bars.xs({tickers[0]!r}, axis=1, level={number})."
            )
    return fields


def _candidates(field: str, names: list[str]) -> list[int]:
    """Return the positions of the columns that have the best claim to be a field."""
    exact = [k for k, name in enumerate(names) if name.lower() == field]
    if exact:
        return exact
    for role in _ROLES_BY_FIELD[field]:
        with_role = [k for k, name in enumerate(names) if role_of(name) == role]
        # Some vendors give each price twice, plain and adjusted.
        plain = [k for k in with_role if "adj" not in names[k].lower()]
        if role == "adjusted":
            # A dividend may be adjusted too.
            plain = [k for k in with_role if "close" in names[k].lower()]
        if with_role:
            return plain or with_role
    return []
