"""The format that a file's ending asks for. The command checks it before pandas is imported."""

from pathlib import Path

from ddms_bayes.errors import SpecError
from ddms_bayes.support.aliases import FilePath

# These promise a format that is not written. Their programs could not open CSV under such a name.
_ENDINGS_OF_OTHER_FORMATS = {
    *(".xls", ".xlsm", ".xlsb", ".ods", ".numbers"),
    *(".doc", ".docx", ".odt", ".rtf", ".pdf", ".pptx"),
    *(".json", ".xml", ".toml", ".yaml", ".yml"),
    *(".parquet", ".feather", ".arrow", ".nc", ".h5", ".hdf5", ".pkl", ".pickle", ".npy", ".npz"),
    *(".dta", ".sav", ".mat", ".rds", ".rdata", ".sas7bdat", ".db", ".sqlite"),
    *(".png", ".svg", ".jpg", ".jpeg"),
}


def table_format(path: FilePath) -> str:
    """Return the ending of a file of tables, in lower case, unless it promises another format."""
    ending = Path(path).suffix.lower()
    if ending in _ENDINGS_OF_OTHER_FORMATS:
        raise SpecError(
            f"Tables are not written as {ending} files. End the name {Path(path).name!r} in "
            ".csv, .tsv, .xlsx, .tex, .md or .html."
        )
    return ending
