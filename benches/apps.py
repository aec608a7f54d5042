"""Many stored apps: checks at the last of them, their pages, and how soon a change counts."""

import random
import sqlite3
import time
from contextlib import closing
from pathlib import Path

from load import Target
from postern import OWNER, PAGE, Postern, bearer

PAGES = ["/account", "/admin/apps"]
PATIENCE = 30


class Site:
    """All of its apps are proxied to one upstream, and let the owner in."""

    def __init__(self, folder: Path, count: int, upstream: int) -> None:
        self.postern, self.count = Postern(folder, "admin.manage_apps = true"), count
        # Of one length, so that every site is sent as many bytes.
        self.last = f"app{count - 1:04}"
        self.host = f"{self.last}.example.org"
        self.postern.seed(
            count - 1,
            f"""INSERT INTO apps (id, revision, host, is_confined, settings)
                SELECT printf('app%04d', i), i + 1, printf('app%04d.example.org', i), 0,
                       json_object('name', 'App ' || i, 'url', printf('https://app%04d.example.org', i),
                                   'upstream', 'http://127.0.0.1:{upstream}', 'role', 'member+')
                FROM n WHERE i < :count""",
        )
        place = ["--url", f"https://{self.host}", "--upstream", f"http://127.0.0.1:{upstream}"]
        self.postern.run("app", "add", self.last, *place, "--role", "member+")
        lines = self.postern.run("app", "list").splitlines()
        if sum("member" in line and "closed" not in line.lower() for line in lines) != count:
            raise SystemExit(f"there are not {count} open apps")

    def gate(self) -> Target:
        return self.postern.gate(self.postern.token, self.host)

    def proxied(self) -> Target:
        return Target(self.postern.port, PAGE, self.postern.token, {"Host": self.host})

    def pages(self) -> list[Target]:
        cookie = self.postern.cookie(OWNER, {})
        pages = [Target(self.postern.port, path, cookie) for path in PAGES]
        if any(b"app0000" not in page.send().body for page in pages):
            raise SystemExit("a page does not list the apps")
        return pages

    def by_api(self, times: int) -> list[float]:
        """The milliseconds of each request. Its change must count as soon as it is answered."""
        token = self.postern.run("token", "create", "--user", OWNER, "--name", "apps", "--scope", "settings:write")
        api, taken = Target(self.postern.port, f"/api/v1/apps/{self.last}", bearer(token)), []
        for _ in range(times):
            role, status = self._opposite()
            started = time.perf_counter()
            answer = api.send({"role": role}, "PATCH")
            taken.append((time.perf_counter() - started) * 1000)
            if answer.status != 200 or self.proxied().send().status != status:
                raise SystemExit(f"a change through the API does not count: {answer.body!r}")
        return taken

    def by_distant_command(self, times: int) -> tuple[list[float], list[float]]:
        """The milliseconds of each command, and from its write until it counts. As on another node, nobody tells the server."""
        socket, pauses = self.postern.folder / "data/control.sock", random.Random(1)
        hidden = socket.rename(socket.with_suffix(".hidden"))
        commands, waits = [], []
        for _ in range(times):
            # Or each would start just after the server has looked.
            time.sleep(pauses.random())
            role, status = self._opposite()
            started = time.time()
            self.postern.run("app", "set", self.last, "--role", role)
            commands.append((time.time() - started) * 1000)
            while self.proxied().send().status != status:
                if time.time() > started + PATIENCE:
                    raise SystemExit("a command's change does not count")
                time.sleep(0.005)
            waits.append(time.time() * 1000 - self._changed_at())
        hidden.rename(socket)
        return commands, waits

    def _opposite(self) -> tuple[str, int]:
        """A role that turns the owner's answer round, and that answer."""
        return ("viewer", 403) if self.proxied().send().status == 200 else ("member+", 200)

    def _changed_at(self) -> int:
        """By the audit trail, whose time is from just before the write."""
        with closing(sqlite3.connect(self.postern.folder / "data/postern.db")) as database:
            return int(database.execute("SELECT max(at) FROM audit WHERE action = 'app_changed'").fetchone()[0])
