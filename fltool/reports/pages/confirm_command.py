"""Write the start of the `confirm` command that an archive's event page offers to copy."""

import re

from fltool.result import Result

# The page can't know whether its reader uses sh, PowerShell or cmd, and they share no way to escape a character.
# So a name is used only if all three read it in the same way: bare, or within double quotes.
_BARE = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.:/-]*")
_QUOTABLE = re.compile(r"\w[\w .,:/+#()'-]*")


def confirm_command(result: Result, feeder: str) -> str:
    """Return the command, to be run in the results folder, without the place of the fault. It is "" if the event
    has neither a name nor a time that can be used.

    The event's time stands in for a name that cannot be quoted. Such a feeder's name is omitted: `confirm` asks for it only
    if the event is ambiguous.
    """
    event = _shell_word(result.event) or _shell_word(result.time or "")
    if event is None:
        return ""
    named = _shell_word(feeder)
    return f"fltool confirm {event} --out ." + (f" --feeder {named}" if named else "")


def _shell_word(text: str) -> str | None:
    return text if _BARE.fullmatch(text) else f'"{text}"' if _QUOTABLE.fullmatch(text) else None
