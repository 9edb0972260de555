"""Users' text, made safe to show."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot drive a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def inert(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula. The file readers undo this."""
    risky = text.lstrip().startswith(tuple("=+-@'")) or text.startswith(("\t", "\r"))
    return "'" + text if risky else text
