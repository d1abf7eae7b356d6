"""Text and documents as pdfLaTeX can set them, with its default font encoding."""

import re
import unicodedata

from ddms_bayes.errors import DDMSWarning, warn
from ddms_bayes.support.formatting import printable

# TeX calls these as Unicode does, but for its spelling of lambda.
_GREEK_LETTERS = {
    **{letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδζηθικμνξπρστυχψω"},
    **{letter: unicodedata.name(letter).split()[-1].title() for letter in "ΓΔΘΞΠΣΥΦΨΩ"},
    "λ": "lambda",
    "Λ": "Lambda",
    "ε": "varepsilon",
    "ϵ": "epsilon",
    "φ": "varphi",
    "ϕ": "phi",
    "ς": "varsigma",
}
_MATH_SYMBOLS = {
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "≡": r"\equiv",
    "∼": r"\sim",
    "∝": r"\propto",
    "∈": r"\in",
    "∞": r"\infty",
    "√": r"\surd",
    "∂": r"\partial",
    "∇": r"\nabla",
    "∆": r"\Delta",
    "∑": r"\sum",
    "∏": r"\prod",
    "∫": r"\int",
    "⋅": r"\cdot",
    "∗": r"\ast",
    "↔": r"\leftrightarrow",
    "⇒": r"\Rightarrow",
    "ℓ": r"\ell",
    "′": "'",
    "−": "-",
    "«": r"\ll",
    "»": r"\gg",
    **{character: character for character in "<>|"},
}
_COMMANDS = {
    **{letter: f"$\\{name}$" for letter, name in _GREEK_LETTERS.items()},
    # TeX has no commands for the Greek letters that look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{symbol: f"${command}$" for symbol, command in _MATH_SYMBOLS.items()},
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "²": "$^2$",
}
# Beyond ASCII, pdfLaTeX knows these as they are: Latin-1 but for six, and some of the rest.
_KNOWN = {
    *(set(map(chr, range(0xA1, 0x100))) - set("«»ÐÞðþ")),
    *"ıŁłŒœ‐‑–—‘’“”†‡•…‰₡₤₦₩₫€₱№™←↑→↓",
}
# The commands for accents, by Unicode's combining character. The default fonts have no ogonek.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING COMMA BELOW}": "textcommabelow",
    "\N{COMBINING CEDILLA}": "c",
    "\N{COMBINING OGONEK}": "c",
}
_MATH_ACCENTS = {
    "\N{COMBINING ACUTE ACCENT}": "acute",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
    "\N{COMBINING TILDE}": "tilde",
    "\N{COMBINING MACRON}": "bar",
    "\N{COMBINING DOT ABOVE}": "dot",
    "\N{COMBINING DIAERESIS}": "ddot",
}


def latex_text(text: object) -> str:
    """Return text that pdfLaTeX sets as it is written, with true minus signs."""
    escaped, unknown = _escape(printable(text))
    if unknown:
        warn(
            f"pdfLaTeX cannot set {' '.join(dict.fromkeys(unknown))}, so Unicode's numbers stand "
            "in their place. Use a name in Latin or Greek letters.",
            DDMSWarning,
        )
    # A hyphen before a digit is a minus sign, unless it is inside a word or a date.
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", escaped)


def latex_document(body: str) -> str:
    """Return a whole document, which pdflatex compiles."""
    lines = [
        r"\documentclass{article}",
        # The smallest installations of TeX lack booktabs, so plain rules stand in for its own.
        r"\IfFileExists{booktabs.sty}{\usepackage{booktabs}}",
        r"  {\def\toprule{\hline}\def\midrule{\hline}\def\bottomrule{\hline}}",
        r"\begin{document}",
        body,
        r"\end{document}",
    ]
    return "\n".join(lines) + "\n"


def _escape(text: str) -> tuple[str, list[str]]:
    """Return printable text as LaTeX, and the characters that it cannot set.

    Each of those is written as its code, such as ``[U+4E2D]``, so that the document compiles.
    """
    pieces: list[str] = []
    unknown = []
    for character in text:
        if character in _ACCENTS and pieces:
            pieces[-1] = _accented(pieces[-1], character)
            continue
        piece = _latex_of(character)
        if piece is None:
            unknown.append(character)
            piece = f"[U+{ord(character):04X}]"
        pieces.append(piece)
    return "".join(pieces), unknown


def _latex_of(character: str) -> str | None:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isascii() or character in _KNOWN:
        return character

    # Unicode builds many characters from simpler ones: a letter and its accent, or a raised digit.
    parts = unicodedata.normalize("NFKD", character)
    if parts == character:
        return None
    latex, unknown = _escape(parts)
    if unknown:
        return None

    if unicodedata.decomposition(character).startswith("<super>"):
        return rf"\textsuperscript{{{latex}}}"
    if unicodedata.decomposition(character).startswith("<sub>"):
        return rf"\textsubscript{{{latex}}}"
    return latex


def _accented(latex: str, accent: str) -> str:
    """Put an accent on a letter. One that is set as mathematics, as in σ̂, needs its own command."""
    if latex.startswith("$") and accent in _MATH_ACCENTS:
        return f"$\\{_MATH_ACCENTS[accent]}{{{latex.strip('$')}}}$"
    return f"\\{_ACCENTS[accent]}{{{latex}}}"
