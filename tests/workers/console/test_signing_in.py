from contextlib import closing

import pytest

from kmrelay.console import accounts
from kmrelay.console.sessions import IDLE_SECONDS, LONGEST_SECONDS, Sessions
from kmrelay.console.tries import MOST_TRIES, WINDOW_SECONDS, Tries
from kmrelay.home.folder import Folder
from tests.workers.console.front import PASSWORD, add_account, hidden, signed_in, start, try_password, words


@pytest.fixture(autouse=True)
def _quick_hash(monkeypatch):
    monkeypatch.setattr(accounts, "_SLOW_HASH", "scrypt:1024:8:1")


def change(north, action, *arguments):
    with closing(Folder(north).open_database()) as database:
        action(database, "Ada", *arguments, lambda *_: None)


def is_in(client):
    return client.get("/").status_code == 200


@pytest.mark.parametrize("name", ["Ada", "nobody"])
def test_the_limit_on_tries_outlasts_a_restart_and_betrays_no_name(north, name):
    for _ in range(MOST_TRIES):
        answer = try_password(start(north).test_client(), name, "wrong")
        assert (answer.status_code, "The name or the password is wrong" in words(answer)) == (403, True)
    client = start(north).test_client()
    answer = try_password(client, f" {name.upper()}")
    assert (answer.status_code, "15 minutes" in words(answer), is_in(client)) == (429, True, False)
    assert try_password(client, "Otto").status_code == 303


@pytest.mark.parametrize("cure", ["time", "a new password"])
def test_the_limit_is_lifted(north, cure):
    now = [0.0]
    client = start(north, tries=Tries(north / "state", lambda: now[0])).test_client()
    for _ in range(MOST_TRIES):
        try_password(client, password="wrong")
    now[0] = WINDOW_SECONDS - 1
    assert try_password(client).status_code == 429
    if cure == "time":
        now[0] += 1
    else:
        change(north, accounts.set_password, PASSWORD)
    assert try_password(client).status_code == 303


def test_right_passwords_use_up_no_tries(app):
    assert all(is_in(signed_in(app)) for _ in range(MOST_TRIES + 1))


def test_nobody_signs_in_while_tries_cannot_be_counted(app, north):
    (north / "state" / "console-tries.json").write_text('{"format": 2}')
    client = app.test_client()
    assert "newer kmrelay" in words(try_password(client))
    assert not is_in(client)


def test_an_account_of_the_proxy_has_no_password(app, north):
    add_account(north, "Zoe", password=None)
    assert [try_password(app.test_client(), "Zoe", word).status_code for word in ("", "none")] == [403, 403]


def test_a_session_ends_when_idle_and_at_the_end_of_a_day(north):
    now = [0.0]
    app = start(north, sessions=Sessions(lambda: now[0]))
    idle, busy = signed_in(app), signed_in(app)
    while now[0] + IDLE_SECONDS - 1 < LONGEST_SECONDS:
        now[0] += IDLE_SECONDS - 1
        assert is_in(busy)
        if now[0] > IDLE_SECONDS:
            assert not is_in(idle)
    now[0] = LONGEST_SECONDS
    assert not is_in(busy)


def test_signing_out_ends_a_copy_of_the_cookie_too(app, ada):
    cookie, copy = ada.get_cookie("kmrelay-8470"), app.test_client()
    assert (cookie.http_only, cookie.same_site) == (True, "Lax")
    copy.set_cookie(cookie.key, cookie.value)
    assert is_in(copy)
    assert "signed out" in words(ada.post("/sign-out", data=hidden(ada.get("/")), follow_redirects=True))
    assert not is_in(copy)


@pytest.mark.parametrize("action", [(accounts.set_password, "another password"), (accounts.remove,)])
def test_a_change_of_the_account_ends_its_sessions(app, ada, north, action):
    otto, page = signed_in(app, "Otto"), ada.get("/rules")
    change(north, *action)
    assert "nothing was done" in words(ada.post("/rules", data=hidden(page), follow_redirects=True))
    assert (is_in(ada), is_in(otto), try_password(ada).status_code) == (False, True, 403)


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [("/log?event=sent", "/log?event=sent"), ("//else.example", "/"), ("https://else.example", "/"), ("/\\else", "/")],
)
def test_signing_in_leads_only_to_a_page_of_the_console(app, wanted, reached):
    assert try_password(app.test_client(), next=wanted).location == reached
