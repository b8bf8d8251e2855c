"""Notifications by mail and chat, sent to servers that the tests start on 127.0.0.1."""

import email
import email.policy
import json
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from fltool.archive.notify import notifier, services
from tests.archive.test_notifications import now_s
from tests.reports.inputs import on_utm_grid
from tests.support.archives import HOUR_S, LATERAL, add_event, add_record, rows_of

SECRET = "hunter2"
PASSWORD = f"{SECRET}@/:?#%"


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def mail():
    """A mail server that wants a login."""
    messages = []

    class Handler:
        async def handle_RCPT(self, server, session, envelope, address, options):
            if address.startswith("nobody"):
                return "550 No such user"
            envelope.rcpt_tos.append(address)
            return "250 OK"

        async def handle_DATA(self, server, session, envelope):
            messages.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    server = Controller(
        Handler(),
        hostname="127.0.0.1",
        port=port,
        authenticator=lambda *given: AuthResult(success=given[-1].password == PASSWORD.encode(), handled=False),
        auth_require_tls=False,
    )
    server.start()
    url = f"mailto://fltool:${{MAIL_PASSWORD}}@127.0.0.1:{port}?from=fltool@example.com&to=crew@example.com"
    yield SimpleNamespace(url=url, messages=messages)
    server.stop()


@pytest.fixture
def chat():
    """A web hook. `status(text)` gives its answer to each message."""
    hook = SimpleNamespace(texts=[], status=lambda text: 200, is_over=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posted = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if (status := hook.status(posted["text"])) == 200:
                hook.texts.append(posted["text"])
            self.send_response(status)
            self.end_headers()
            self.wfile.write(self.path.encode())  # as a server's error page may quote the token

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        hook.url = f"mmost://127.0.0.1:{server.server_port}/{SECRET}"
        yield hook
        hook.is_over.set()
        server.shutdown()


def assert_keeps_the_secret(done, out):
    assert SECRET not in done.output
    assert not [path for path in out.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]


def test_a_mail_says_where_to_patrol_and_links_to_a_map_and_the_page(here, fltool, mail, tmp_path, monkeypatch):
    on_utm_grid(here.model, poles=True)
    add_event(here.archive, "a", now_s())
    project = tmp_path / "fltool.toml"
    project.write_text(
        f"base_url = 'https://example.com/faults/'\nnotify_to.crew = '{mail.url}'\nfeeders.North.model = 'model'"
    )
    command = ("batch", "--project", project, here.archive, "--out", here.out)
    for password, said in (
        (None, "MAIL_PASSWORD, which is not set"),
        (SECRET, "refused the login"),
        (PASSWORD, ""),
        (PASSWORD, ""),
    ):
        if password:
            monkeypatch.setenv("MAIL_PASSWORD", password)
        done = fltool(*command)
        assert (done.exit_code, said in done.stderr) == (int(bool(said)), True)
        assert_keeps_the_secret(done, here.out)
    (message,) = mail.messages
    assert (message["To"], message["Subject"][:23]) == ("crew@example.com", "New fault: feeder North")
    text = message.get_body(("plain",)).get_content()
    (page,) = (path for path in (here.out / "events").glob("*.html") if "Patrol" in path.read_text())
    for fact in (
        "from structure P-",
        "https://www.google.com/maps/search/?api=1&query=44.99",
        f"https://example.com/faults/events/{page.name}",
    ):
        assert fact in text


def test_one_failure_holds_back_no_other_fault_or_destination_and_nothing_is_sent_twice(here, chat, mail, monkeypatch):
    monkeypatch.setenv("MAIL_PASSWORD", PASSWORD)
    monkeypatch.setenv("HOOK", chat.url)
    add_event(here.archive, "a", now_s() - HOUR_S)
    add_event(here.archive, "b", now_s(), LATERAL)
    options = (
        "--notify-to",
        "chat=${HOOK}",
        "--notify-to",
        f"mail={mail.url}",
        "--no-reports",
        "--base-url",
        "http://ops",
    )
    chat.status = lambda text: 500 if "AG fault" in text else 200
    done = here.call(*options)
    assert (done.exit_code, len(chat.texts), len(mail.messages), len(rows_of(here.out))) == (1, 1, 2, 2)
    assert "'chat' answered with HTTP status 500; correct that, and the next run sends the 1 pending" in done.stderr
    assert_keeps_the_secret(done, here.out)
    chat.status = lambda text: 200
    assert [here.call(*options).exit_code for _ in "12"] == [0, 0]
    assert (["BC fault" in text for text in chat.texts], len(mail.messages)) == ([True, False], 2)
    assert chat.texts[0].endswith("http://ops/index.html")


def test_a_bad_address_is_named_and_costs_the_others_nothing_and_its_correction_gets_the_fault(here, mail, monkeypatch):
    monkeypatch.setenv("MAIL_PASSWORD", PASSWORD)
    add_event(here.archive, "a", now_s())
    for _ in range(3):
        done = here.call("--notify-to", f"mail={mail.url},nobody@example.com")
        assert (done.exit_code, "'mail' (nobody@example.com)" in done.stderr, "crew@" in done.stderr) == (
            1,
            True,
            False,
        )
    for _ in range(2):
        assert here.call("--notify-to", f"mail={mail.url},boss@example.com").exit_code == 0
    assert [message["To"] for message in mail.messages] == ["crew@example.com", "boss@example.com"]


def test_retries_slow_down_and_end(here, chat, monkeypatch):
    add_event(here.archive, "a", now_s())
    attempts = []
    chat.status = lambda text: attempts.append(text) or 500
    monkeypatch.setattr(notifier, "_QUICK_ATTEMPTS", 2)
    monkeypatch.setattr(notifier, "_MOST_ATTEMPTS", 3)
    said = [here.call("--notify-to", f"chat={chat.url}").stderr for _ in range(3)]
    assert (len(attempts), "a run in an hour" in said[1], said[2]) == (2, True, "")
    monkeypatch.setattr(notifier, "_RETRY_WAIT_S", 0)
    said = [here.call("--notify-to", f"chat={chat.url}").stderr for _ in range(2)]
    assert (len(attempts), "given up after 3 attempts" in said[0], said[1]) == (3, True, "")


def test_a_server_that_never_answers_does_not_hold_up_the_run(here, chat, monkeypatch):
    add_event(here.archive, "a", now_s())
    monkeypatch.setattr(services, "LONGEST_DELIVERY_S", 0.2)
    chat.status = lambda text: chat.is_over.wait() and 500
    done = here.call("--notify-to", f"chat={chat.url}")
    assert (done.exit_code, "did not answer within 0.2 s" in done.stderr, len(rows_of(here.out))) == (1, True, 1)


def test_a_name_cannot_summon_a_whole_chat(here, chat):
    on_utm_grid(here.model)
    (here.model / "structures.csv").write_text("name,bus\n<!channel> @all [go](http://x.test) *a* _b_ c_d,632")
    add_event(here.archive, "a", now_s())
    here.call("--notify-to", f"chat={chat.url}")
    (text,) = chat.texts
    assert ("channel" in text, "<!channel>" in text, "@all" in text) == (True, False, False)
    assert [markup for markup in ("[go]", "http://x", "*a*", "_b_", "c_d") if markup in text] == ["c_d"]
    assert "https://www.google.com/maps/" in text
    assert text.endswith(str(next(here.out.glob("events/*.html"))))


@pytest.mark.parametrize("has_apprise", [True, False])
def test_a_wrong_setting_is_reported_before_any_fault(here, monkeypatch, has_apprise):
    add_record(here.archive, "load", "SUB", case=None)
    if not has_apprise:
        monkeypatch.setitem(sys.modules, "apprise", None)
    done = here.call("--notify-to", f"chat=nothing://{SECRET}@127.0.0.1")
    assert (done.exit_code, len(rows_of(here.out))) == (1, 1)
    assert ("not one that Apprise accepts" if has_apprise else "fltool[notify]") in done.stderr
    assert_keeps_the_secret(done, here.out)


@pytest.mark.parametrize(
    "setting",
    [
        "notify_to = 'URL'",
        "notify_to = ['URL']",
        "notify_to.a = ['URL']",
        "notify_to.'URL' = 'a'",
        "base_url = 'URL'",
        "base_url = 'ops/faults'",
    ],
)
def test_a_refused_setting_is_not_quoted(here, fltool, tmp_path, setting):
    url = f"https://user:{SECRET}@127.0.0.1/?to=a"
    (tmp_path / "fltool.toml").write_text(f"{setting.replace('URL', url)}\nfeeders.n.model = 'model'")
    done = fltool("batch", "--project", tmp_path / "fltool.toml", here.archive, "--out", here.out)
    assert (done.exit_code, setting[:8] in done.stderr, SECRET in done.output) == (1, True, False)
    done = here.call("--base-url" if "base" in setting else "--notify-to", url)
    assert (done.exit_code, SECRET in done.output) == (2, False)
