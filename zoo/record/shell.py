"""Commands as the user's own shell reads them."""

import os
import re
import shlex

from shellingham import ShellDetectionFailure, detect_shell


def command(*words: object) -> str:
    try:
        shell = detect_shell()[0]
    except ShellDetectionFailure:
        shell = "cmd" if os.name == "nt" else "sh"
    return " ".join(_quoted(str(word), shell) for word in words)


def _quoted(word: str, shell: str) -> str:
    if shell not in ("cmd", "powershell", "pwsh"):
        return shlex.quote(word)
    if re.fullmatch(r"[\w./:\\=+-]+", word):
        return word
    if shell == "cmd":  # Backslashes before a quote would escape it.
        return '"{}"'.format(re.sub(r'(\\*)("|$)', lambda found: 2 * found[1] + 2 * found[2], word))
    return "'{}'".format(re.sub("['‘’]", r"\g<0>\g<0>", word))
