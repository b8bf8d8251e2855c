"""Decide which faults need a notification, and send each one until it is delivered or has failed too often."""

import math
import time
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

from fltool.archive.notify.channels import Channel, Notification
from fltool.archive.notify.outbox import Outbox
from fltool.archive.notify.text import notification_text
from fltool.archive.rows import PAGES, Json
from fltool.archive.sites import Feed
from fltool.reports.wording import alert
from fltool.site import Site
from fltool.site.switches import with_states

# A fault this recent always gets a notification. The period allows for a clock in any time zone.
_RECENT = timedelta(days=2)
# More faults than this in one run suggest that old records are being imported or reprocessed. No crew waits for those.
_MOST_OLD = 20
# An answer counts as changed if a crew would act differently. Either the location moves by more than both a span and
# a share of the search zone, or the zone's length changes by more than both a span and a factor.
_SPAN_M = 50.0
_MOVE_OF_ZONE = 0.1
_ZONE_FACTOR = 2.0
# A failed notification is retried by the next few runs, and then hourly for a day. After that, no crew waits for it.
_QUICK_ATTEMPTS, _MOST_ATTEMPTS, _RETRY_WAIT_S = 6, 30, 3600.0


class Notifier:
    """Send the notifications of one channel.

    A notification stays pending until the channel has accepted it. A killed run may therefore repeat a notification,
    but never loses one.
    """

    def __init__(
        self,
        outbox: Outbox,
        channel: Channel,
        feeds: Mapping[str, Feed],
        out: Path,
        imperial: bool,
        base_url: str | None = None,
    ) -> None:
        """`base_url` is the address at which a web server shows the output folder."""
        self._outbox, self._channel, self._feeds, self._out, self._imperial = outbox, channel, feeds, out, imperial
        self._base_url = base_url

    def begin(self) -> None:
        """On a channel's first use, mark the existing results as already reported. Call this before the run's work."""
        if self._outbox.phase is None:
            self._outbox.set_phase("first run")
            for event_id, row, _, _ in self._outbox.unreviewed():
                self._outbox.set_phase("first use")
                self._outbox.mark_done(event_id, _key_facts(row))

    def select_pending(self) -> int:
        """Mark the notifications that must be sent. Return the number of faults skipped because they are old."""
        due: dict[str, list[tuple[str, datetime, Json | None]]] = {"new": [], "changed": []}
        for event_id, row, reported, was_pending in self._outbox.unreviewed():
            if not self._needs_notification(row, reported):
                self._outbox.mark_done(event_id, reported)
            elif was_pending:
                self._outbox.mark_pending(event_id)
            else:
                due[_kind(reported)].append((event_id, datetime.fromisoformat(row["time"]), _key_facts(row)))
        skipped = 0
        for kind, faults in due.items():
            selected = self._flood_filter(kind, [at for _, at, _ in faults])
            for (event_id, _, facts), is_selected in zip(faults, selected, strict=True):
                if is_selected:
                    self._outbox.mark_pending(event_id)
                else:
                    self._outbox.mark_done(event_id, facts)
                    skipped += 1
        self._outbox.set_phase("in use")
        self._outbox.commit()
        return skipped

    def deliver(self) -> list[str]:
        """Send the pending notifications that are due, oldest first. Return a message about each kind of failure."""
        pending = self._outbox.pending()
        if problem := self._channel.check():
            # A wrong setting should be found now, and not when the next fault occurs. It does not count as an attempt.
            then = (
                f", and the next run sends the {len(pending)} pending notification(s)"
                if pending
                else " before the next fault"
            )
            return [f"{problem}; correct that{then}"]
        reason, given_up = None, []
        for event_id, failures, failed_s in pending:
            if failures >= _QUICK_ATTEMPTS and abs(time.time() - failed_s) < _RETRY_WAIT_S:
                continue
            row, page, reported = self._outbox.read(event_id)
            failure = self._channel.send(self._notification(row, page, reported))
            if failure and failures + 1 < _MOST_ATTEMPTS:
                reason = failure.reason
                self._outbox.mark_failed(event_id, time.time())
            else:
                self._outbox.mark_done(event_id, _key_facts(row))
                if failure:
                    given_up.append(
                        f"{failure.reason}; the notification of event {row['event']} is given up after "
                        f"{_MOST_ATTEMPTS} attempts, so pass it on yourself"
                    )
            self._outbox.commit()
            if failure and failure.stops_delivery:
                break
        if reason is None:
            return given_up
        left = self._outbox.pending()
        when = "the next run" if all(each.failures < _QUICK_ATTEMPTS for each in left) else "a run in an hour"
        return [*given_up, f"{reason}; correct that, and {when} sends the {len(left)} pending notification(s)"]

    def _site(self, row: Json) -> Site | None:
        """Return an event's feeder as it was switched, or None if the feeder is stopped or has left the project."""
        feed = self._feeds.get(row["feeder"])
        return with_states(feed.site, row.get("switches", {})) if feed else None

    def _notification(self, row: Json, page: str | None, reported: Json | None) -> Notification:
        path = self._out / PAGES / page if page else None
        # An event with no page of its own is still in the archive's list.
        url = self._base_url and f"{self._base_url.rstrip('/')}/{quote(f'{PAGES}/{page}') if page else 'index.html'}"
        link = url or (str(path) if path else None)
        text = notification_text(row, reported, self._site(row), link, self._imperial)
        return Notification(row, _kind(reported), text, path, url)

    def _flood_filter(self, kind: str, times: list[datetime]) -> list[bool]:
        """Return whether to notify for each fault time.

        On a first run, or if there are many faults, only the recent ones are selected.
        """
        # A first use often comes with an upgrade, which changes old answers.
        all_old = self._outbox.phase == "first run" or (self._outbox.phase == "first use" and kind == "changed")
        if len(times) <= _MOST_OLD and not all_old:
            return [True] * len(times)
        now = datetime.now(UTC).replace(tzinfo=None)
        # Faults close to the newest one are also selected, so that a storm is reported even if the recorder's date is wrong.
        latest = max(times) if kind == "new" and not all_old else now
        return [abs(at - now) <= _RECENT or abs(at - latest) <= _RECENT for at in times]

    def _needs_notification(self, row: Json, reported: Json | None) -> bool:
        """Return whether a result is a new fault, or differs enough from what was last reported.

        No crew is needed for an event that is confirmed or dismissed.
        """
        if row.get("confirmed") or row.get("dismissed"):
            return False
        now = _key_facts(row)
        if now is None or reported is None:
            return now != reported
        # The facts that an earlier release stored have no "alert".
        if any(now[name] != reported.get(name) for name in ("status", "fault_type", "alert")):
            return True
        if now["status"] != "located":
            return False
        narrow_m, wide_m = sorted((now["zone_m"], reported["zone_m"]))
        zone_changed = wide_m > max(_ZONE_FACTOR * narrow_m, narrow_m + _SPAN_M)
        return zone_changed or _moved_m(self._site(row), reported, now) > max(_SPAN_M, _MOVE_OF_ZONE * narrow_m)


def _moved_m(site: Site | None, reported: Json, now: Json) -> float:
    """Return the distance along the lines between the reported location and the present one."""
    if site is None or not {reported["line"], now["line"]} <= site.feeder.lines.index.keys():
        return abs(now["distance_m"] - reported["distance_m"]) if now["line"] == reported["line"] else math.inf
    index = site.feeder.lines.index
    apart_m = site.topology.between_m(
        index[reported["line"]], reported["fraction"], index[now["line"]], now["fraction"]
    )
    # A fraction changes when its line is reversed in the model, and a distance when another recorder is listed first.
    return min(
        float(apart_m), abs(now["distance_m"] - reported["distance_m"]) if now["line"] == reported["line"] else math.inf
    )


def _kind(reported: Json | None) -> str:
    return "new" if reported is None else "changed"


def _key_facts(row: Json) -> Json | None:
    """Return the facts that a crew acts on, or None if the event is not a fault on this feeder."""
    if row["status"] not in ("located", "undetermined"):
        return None
    facts = {"status": row["status"], "fault_type": row["fault_type"], "alert": alert(row)}
    if row["status"] == "located":
        facts |= {name: row["candidates"][0][name] for name in ("line", "fraction", "distance_m")}
        facts["zone_m"] = row["search_zone_m"] or 0.0
    return facts
