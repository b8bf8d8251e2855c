"""The channel that sends notifications by mail, chat or SMS, through the Apprise library.

A destination's URL usually holds a password or a token. So messages and the database know a destination only by its name
and its recipients' addresses. None of Apprise's own messages is passed on, since those may quote the URL.
"""

import copy
import os
import re
import threading
import time
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from fltool.archive.notify.channels import LONGEST_DELIVERY_S, DeliveryFailure, Notification
from fltool.files.fingerprints import digest

if TYPE_CHECKING:
    from apprise import Apprise, AppriseResult

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_HTTP_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
# A failure this slow is a server that does not answer: Apprise waits at least 4 s for one. Trying each of the remaining
# notifications would keep the output folder locked for as long again.
_SLOW_FAILURE_S = 3.5
# Chat services act on <!channel>, <@user>, @everyone, Markdown and web addresses, even in plain text. These look-alikes
# keep a name as text.
_LOOK_ALIKES = {
    "<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}",
    ">": "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}",
    **{sign: chr(ord(sign) + 0xFEE0) for sign in "@[]`*~_:."},  # the full-width forms
}
_MARKUP = re.compile(r"[<>@\[\]`*~]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=\bwww)\.", re.IGNORECASE)
_MAP_LINK = re.compile(r"https://www\.google\.com/maps/search/\?api=1&query=[-\d.,%C]+")
# A mail address or a phone number may be shown. Other services' targets can be secret tokens.
_ADDRESS = re.compile(r"[^@\s]+@[^@\s]+|\+?\d{5,15}")


@dataclass(frozen=True)
class Service:
    """One recipient of a destination. Each is a channel, so that one's failure makes no other receive anything twice."""

    name: str
    label: str  # how messages name the destination and the recipient
    sender: "Apprise | str" = field(repr=False)  # or else the reason why there can be none

    def check(self) -> str | None:
        return self.sender if isinstance(self.sender, str) else None

    def send(self, notification: Notification) -> DeliveryFailure | None:
        if isinstance(sender := self.sender, str):
            return DeliveryFailure(sender, stops_delivery=True)
        title, _, body = _as_text(notification).partition("\n")
        results: list[AppriseResult] = []
        # Apprise's own time limit leaves a thread that keeps the process from ending. A daemon thread does not.
        thread = threading.Thread(
            target=lambda: results.append(sender.notify(body, title, body_format="text")), daemon=True
        )
        began_s = time.monotonic()
        thread.start()
        thread.join(LONGEST_DELIVERY_S)
        if not results:
            return DeliveryFailure(f"{self.label} did not answer within {LONGEST_DELIVERY_S:g} s", stops_delivery=True)
        if results[0]:
            return None
        status = _HTTP_STATUS.search(" ".join(entry.message for entry in results[0].logs()))
        cause = (
            f"answered with HTTP status {status[1]}"
            if status
            else "could not be reached, or refused the login, the recipient or the message"
        )
        return DeliveryFailure(f"{self.label} {cause}", time.monotonic() - began_s > _SLOW_FAILURE_S)


def _as_text(notification: Notification) -> str:
    """Return the text with look-alikes in place of all markup. Only fltool's own links are left as they are."""
    own = notification.url or str(notification.page or "")
    links = _MAP_LINK.pattern + (f"|{re.escape(own)}$" if own else "")
    pattern = re.compile(f"(?P<link>{links})|{_MARKUP.pattern}", _MARKUP.flags)
    return pattern.sub(lambda found: found["link"] or _LOOK_ALIKES[found[0]], notification.text)


def services_of(destination: str, url: str) -> list[Service]:
    """Return a channel for each recipient of an Apprise URL, in which ${NAME} stands for an environment variable."""
    name, label = f"to {destination}", f"'{destination}'"
    try:
        from apprise import Apprise, AppriseAsset
    except ImportError:
        return [
            Service(
                name, label, f"sending to {label} needs the Apprise library; install fltool again as fltool[notify]"
            )
        ]
    if unset := [each for each in _VARIABLE.findall(url) if not os.environ.get(each)]:
        return [Service(name, label, f"the URL of {label} uses the environment variable {unset[0]}, which is not set")]
    # A variable is either the whole URL, or one part such as a password, whose punctuation must be encoded.
    whole = _VARIABLE.fullmatch(url)
    url = os.environ[whole[1]] if whole else _VARIABLE.sub(lambda found: quote(os.environ[found[1]], safe=""), url)
    asset = AppriseAsset(
        app_id="fltool", app_desc="fltool", async_mode=False, service_timeout=0, image_url_mask="", image_url_logo=""
    )
    if (service := Apprise.instantiate(url.strip(), asset=asset)) is None:
        problem = f"the URL of {label} is not one that Apprise accepts; see the manual on notifications"
        return [Service(name, label, problem)]
    if not isinstance(targets := getattr(service, "targets", None), list) or not targets:
        return [Service(name, label, Apprise(service, asset=asset))]
    services = {}
    for count, target in enumerate(targets, 1):
        own: Any = copy.copy(service)
        own.targets, address = [target], str(target[-1] if isinstance(target, tuple) else target)
        shown = address if _ADDRESS.fullmatch(address) else f"recipient {count}"
        own_name = f"{name}: {digest(address.lower())[:12]}"
        services[own_name] = Service(own_name, f"{label} ({shown})", Apprise(own, asset=asset))
    return list(services.values())
