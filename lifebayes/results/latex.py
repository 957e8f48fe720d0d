"""Text as LaTeX that pdflatex sets with no package loaded.

Latin letters, Greek and common signs are covered. Other scripts stay as they are, since only the
document can supply their fonts.
"""

import unicodedata

_RESERVED = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    **{character: "\\" + character for character in "&%$#_{}"},
}


def _table(characters: str, commands: str) -> dict[str, str]:
    return dict(zip(characters, commands.split(), strict=True))


_MATHS = {
    **_table(
        "αβγδεζηθικλμνξοπρςστυφχψωϑϕϵϱϖ",
        r"\alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi"
        r" o \pi \rho \varsigma \sigma \tau \upsilon \varphi \chi \psi \omega \vartheta \phi"
        r" \epsilon \varrho \varpi",
    ),
    **_table(
        "ΓΔ∆ΘΛΞΠΣΥΦΨΩ",
        r"\Gamma \Delta \Delta \Theta \Lambda \Xi \Pi \Sigma \Upsilon \Phi \Psi \Omega",
    ),
    **_table(
        "°±∓×÷·⋅∙−≤≥⩽⩾≠≈≃∼≡∝≪≫∞√∂∇∑∏∫∈→←↔↑↓⇒′″ℓ⌀∅⁄¬",
        r"^\circ \pm \mp \times \div \cdot \cdot \cdot - \leq \geq \leq \geq \neq \approx \simeq"
        r" \sim \equiv \propto \ll \gg \infty \surd \partial \nabla \sum \prod \int \in \rightarrow"
        r" \leftarrow \leftrightarrow \uparrow \downarrow \Rightarrow ' '' \ell \oslash \emptyset"
        r" / \neg",
    ),
}
_ACCENTS = _table(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
    "` ' ^ ~ = u . \" r H v d textcommabelow c k",
)
_OGONEK = "\u0328"
_IN_T1 = r"{\fontencoding{T1}\selectfont %s}"  # the default font encoding lacks these
_SPELLINGS = {
    **_RESERVED,
    **{character: f"\\ensuremath{{{command}}}" for character, command in _MATHS.items()},
    **_table("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "A B E Z H I K M N O P T X"),
    **{
        character: _IN_T1 % command
        for character, command in _table(
            "ðÐþÞđĐŋŊ«»„‚",
            r"\dh \DH \th \TH \dj \DJ \ng \NG \guillemotleft \guillemotright \quotedblbase"
            r" \quotesinglbase",
        ).items()
    },
}


def _spelt(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    form = unicodedata.decomposition(character)
    if not form.startswith("<"):
        return character
    plain = latex_text(unicodedata.normalize("NFKC", character))  # as µ is μ, and ℃ is °C
    if form.startswith("<super>"):
        return f"\\textsuperscript{{{plain}}}"
    if form.startswith("<sub>"):
        return f"\\textsubscript{{{plain}}}"
    return f"\\,{plain}" if form.startswith("<fraction>") else plain


def latex_text(text: str) -> str:
    parts: list[str] = []
    for whole in unicodedata.normalize("NFC", text):
        letter, *marks = list(unicodedata.normalize("NFD", whole))
        known = (letter.isascii() or letter in _SPELLINGS) and set(marks) <= set(_ACCENTS)
        for character in [letter, *marks] if known and whole not in _SPELLINGS else [whole]:
            if character in _ACCENTS:
                accented = f"\\{_ACCENTS[character]}{{{parts.pop() if parts else ''}}}"
                parts.append(_IN_T1 % accented if character == _OGONEK else accented)
            else:
                parts.append(_spelt(character))
    return "".join(parts)
