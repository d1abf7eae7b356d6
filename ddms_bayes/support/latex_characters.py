"""Characters as pdfLaTeX can set them, with no package and with its default font encoding."""

import unicodedata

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
# TeX has no commands for the Greek letters that look like Latin ones.
_GREEK_AS_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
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
    **_GREEK_AS_LATIN,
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
_SCRIPT_COMMANDS = {"<super>": "textsuperscript", "<sub>": "textsubscript"}


def latex_characters(text: str) -> tuple[str, list[str]]:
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
    latex, unknown = latex_characters(parts)
    if unknown:
        return None

    kind, _, _ = unicodedata.decomposition(character).partition(" ")
    if kind in _SCRIPT_COMMANDS:
        return f"\\{_SCRIPT_COMMANDS[kind]}{{{latex}}}"
    return latex


def _accented(latex: str, accent: str) -> str:
    """Put an accent on a letter. One that is set as mathematics, as in σ̂, needs its own command."""
    if latex.startswith("$") and accent in _MATH_ACCENTS:
        return f"$\\{_MATH_ACCENTS[accent]}{{{latex.strip('$')}}}$"
    return f"\\{_ACCENTS[accent]}{{{latex}}}"
