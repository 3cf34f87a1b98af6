import re

import pytest

from kmrelay.console.pages import log
from tests.support.parties import configure
from tests.workers.console.front import add_account, hidden, signed_in, start, try_password, words

SECRET = "0123456789abcdef" * 2
RULE = {"coordinator": "hub", "why": "an agreement"}


def addresses(app, method):
    rules = (rule for rule in app.url_map.iter_rules() if method in rule.methods and rule.endpoint != "static")
    return sorted({re.sub("<.*?>", "1", rule.rule) for rule in rules} - {"/sign-in"})


def rules_of(federation):
    return list(federation.sites["north"].standing_rules.active())


def test_every_page_and_form_is_closed_until_one_signs_in(app):
    client = app.test_client()
    token = hidden(client.get("/sign-in"))
    for method in ("GET", "POST"):
        assert len(addresses(app, method)) > 4
        for address in addresses(app, method):
            answer = client.open(address, method=method, data=token)
            assert (answer.status_code, answer.location.partition("?")[0]) == (303, "/sign-in"), address


def test_an_auditor_reads_but_every_form_refuses(app, federation):
    otto = signed_in(app, "Otto")
    token = hidden(otto.get("/"))
    for address in set(addresses(app, "POST")) - {"/sign-out"}:
        answer = otto.post(address, data=token | RULE)
        assert (answer.status_code, "auditor's account" in words(answer)) == (403, True), address
    assert not rules_of(federation)
    for address in (f"/studies/{federation.submit()}", "/rules", "/limits", "/log"):
        page = otto.get(address)
        assert page.status_code == 200
        assert re.findall('method="post" action="(.*?)"', page.text) == ["/sign-out"]


@pytest.mark.parametrize("token", [None, "", "guessed", "é", "of another session"])
def test_a_form_needs_its_own_sessions_token(app, ada, federation, token):
    if token == "of another session":
        token = hidden(signed_in(app).get("/"))["token"]
    assert ada.post("/rules", data=RULE | ({} if token is None else {"token": token})).status_code == 403
    assert not rules_of(federation)
    assert ada.post("/rules", data=RULE | hidden(ada.get("/"))).status_code == 303
    assert len(rules_of(federation)) == 1


def test_signing_in_needs_a_token_too_and_gives_a_new_one(app):
    client = app.test_client()
    before = hidden(client.get("/sign-in"))["token"]
    assert try_password(client, token="").status_code == 403
    assert try_password(client).status_code == 303
    assert hidden(client.get("/"))["token"] != before


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://elsewhere.example"},
        {"Origin": "http://localhost:9"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "same-origin", "Origin": "https://elsewhere.example"},
    ],
)
def test_a_form_from_elsewhere_is_refused_even_with_the_token(ada, federation, headers):
    assert ada.post("/rules", data=RULE | hidden(ada.get("/")), headers=headers).status_code == 403
    assert not rules_of(federation)


@pytest.mark.parametrize(
    "host", ["elsewhere.example", "localhost.elsewhere.example", "localhost@elsewhere.example", ""]
)
def test_a_foreign_host_name_learns_nothing(app, host):
    answer = app.test_client().get("/sign-in", headers={"Host": host})
    assert answer.status_code == 400
    assert "north" not in answer.text


@pytest.mark.parametrize("host", ["localhost:9000", "127.0.0.1:8470", "[::1]:8470", "LOCALHOST"])
def test_the_loopback_is_known_by_all_its_names(app, host):
    assert app.test_client().get("/sign-in", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("address", ["/", "/nowhere", "/log/report", "/log/export/whole", "/static/console.css"])
def test_no_answer_may_be_framed_cached_or_run_a_script(ada, address):
    with ada.get(address) as answer:
        policy = answer.headers["Content-Security-Policy"]
        assert all(part in policy for part in ("default-src 'none'", "frame-ancestors 'none'", "form-action 'self'"))
        assert not re.search("unsafe|script", policy)
        wanted = {"Cache-Control": "no-store", "X-Frame-Options": "DENY", "X-Content-Type-Options": "nosniff"}
        assert {name: answer.headers[name] for name in wanted} == wanted


def test_a_huge_form_is_refused(ada):
    assert ada.post("/rules", data=RULE | hidden(ada.get("/")) | {"why": "x" * 300_000}).status_code == 413


def test_a_fault_shows_none_of_its_text(ada, monkeypatch):
    monkeypatch.setattr(log, "_standing", lambda: int("a patient's value"))
    answer = ada.get("/log")
    assert answer.status_code == 500
    assert "patient" not in answer.text


@pytest.fixture
def behind_proxy(north):
    (north / "secret").write_text(SECRET + "\n")
    proxy = {"addresses": ["192.0.2.0/28"], "user_header": "Remote-User", "secret_file": "secret"}
    configure(north, console={"names": ["console.example"], "proxy": proxy})
    client = start(north).test_client()

    def ask(address="/", user="Ada", peer="192.0.2.10", secret=SECRET, data=None):
        return client.open(
            f"https://console.example{address}",
            method="POST" if data else "GET",
            data=data,
            headers={"Remote-User": user.encode().decode("latin-1"), "Kmrelay-Proxy-Secret": secret},
            environ_base={"REMOTE_ADDR": peer},
        )

    return ask


def test_the_proxys_name_goes_into_the_log(behind_proxy, north, federation):
    add_account(north, "Zoë", password=None)
    page = behind_proxy("/rules", user="zoë", peer="::ffff:192.0.2.10")
    assert "Secure" in page.headers["Set-Cookie"]
    assert behind_proxy("/rules", user="Ada", data=hidden(page) | RULE).status_code == 403
    assert behind_proxy("/rules", user="zoë", data=hidden(behind_proxy("/rules", user="zoë")) | RULE).status_code == 303
    entry = federation.entries("north")[-1]
    assert (entry.code, entry.who, entry.how) == ("rule added", "Zoë", "proxy")


@pytest.mark.parametrize(
    "change",
    [{"peer": "192.0.2.16"}, {"peer": "127.0.0.1"}, {"secret": ""}, {"secret": "é"}, {"user": ""}, {"user": "Eve"}],
)
def test_a_name_is_trusted_from_the_proxy_alone_and_needs_an_account(behind_proxy, change):
    assert behind_proxy().status_code == 200
    assert behind_proxy(**change).status_code == 403


def test_the_proxys_header_means_nothing_unless_configured(app):
    assert app.test_client().get("/", headers={"Remote-User": "Ada"}).status_code == 303
