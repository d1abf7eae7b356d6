"""The model files that are installed with the package, and finding one by its name."""

from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path

from ddms_bayes.support.aliases import FilePath


def installed_models() -> dict[str, Path]:
    """Return each installed model's file, by name."""
    # A wheel has the folder inside the package. A checkout has it beside the package.
    package = Path(__file__).resolve().parents[1]
    folder = package / "models"
    if not folder.is_dir():
        folder = package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate_model(source: FilePath) -> Path:
    """Return the file that a name or a path means. A user's own file comes first."""
    path = Path(source).expanduser()
    installed = installed_models().get(str(source))
    # A folder of that name, such as one of results, is no model file.
    if installed is None or path.is_file():
        return path
    return installed


def names_hint(source: FilePath) -> str:
    """Suggest the installed model that is nearest to a wrong name, and list them all."""
    names = list(installed_models())
    nearest = get_close_matches(Path(source).stem.lower(), names, n=1)
    question = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{question}The installed models are {', '.join(names)}."


def model_description(path: Path) -> str:
    """Return the first paragraph of the comment with which a model file opens."""
    lines = path.read_text("utf-8").splitlines()
    comment = takewhile(lambda line: line.startswith("# "), lines)
    return " ".join(line.removeprefix("# ") for line in comment)
