"""A site with a console in front of it, driven through Flask's client."""

import html
import re
import subprocess
import sys
from contextlib import closing, contextmanager
from dataclasses import replace

from kmrelay.console import accounts
from kmrelay.console.app import create_app, open_office
from kmrelay.home.folder import Folder

PASSWORD = "correct horse battery"


def add_account(folder, name, role="officer", password=PASSWORD):
    with closing(Folder(folder).open_database()) as database:
        return accounts.add(database, name, role, password, lambda *_: None)


def start(folder, **parts):
    """The application, as after a restart. `parts` replace those of its office."""
    site = Folder(folder)
    return create_app(replace(open_office(site, site.config.console), **parts))


def hidden(page):
    found = re.findall(r'<input type="hidden" name="(\w+)" value="([^"]*)"', page.text)
    return {name: html.unescape(value) for name, value in found}


def words(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.text)).split())


def try_password(client, name="Ada", password=PASSWORD, **more):
    return client.post("/sign-in", data=hidden(client.get("/sign-in")) | {"name": name, "password": password} | more)


def signed_in(app, name="Ada"):
    client = app.test_client()
    assert try_password(client, name).status_code == 303
    return client


def send(client, page, to, **fields):
    """Fill in a form of a page that was opened earlier."""
    return client.post(to, data=hidden(page) | fields, follow_redirects=True)


@contextmanager
def running(*arguments):
    """`kmrelay console ...` on a free port. Gives its address and its process, which must then end cleanly."""
    command = [sys.executable, "-m", "kmrelay", "console", *map(str, arguments), "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stdin=subprocess.DEVNULL, text=True) as process:
        try:
            yield next(found[0] for line in process.stdout if (found := re.search(r"https?://\S+/", line))), process
        finally:
            process.terminate()
    assert process.returncode == 0
