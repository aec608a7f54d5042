"""Services at the gate: resource tokens and workloads' JWTs, each beside as many personal tokens."""

import hashlib
import subprocess
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from load import HERE, Target
from openid import FORM
from postern import Postern, bearer

HOST = "packages.example.org"
URL = f"https://{HOST}"
ISSUER = "https://ci.test"
# Only the newest 500 tokens of a service work, and the newest 100 of a client.
SERVICES, CLIENTS, TOKENS = 20, 100, 10_000


def site(folder: Path) -> Postern:
    """Each service has a pass, a workload, and its share of the clients and of the personal tokens."""
    secret = hashlib.sha256(b"secret").hexdigest()
    clients = ", ".join(
        f"{{ id = 'client{n}', secret_sha256 = '{secret}', grants = ['client_credentials'], "
        f"service = 'job{n % SERVICES}', resources = ['packages'] }}"
        for n in range(CLIENTS)
    )
    workloads = ", ".join(
        f"{{ service = 'job{n}', issuer = '{ISSUER}', jwks_file = 'keys.json', "
        f"claims = {{ repository_id = '{n}', ref = 'refs/heads/main' }}, scopes = ['read'] }}"
        for n in range(SERVICES)
    )
    postern = Postern(
        folder,
        f"""rate_limits.free = 100000
        apps = [{{ id = 'packages', name = 'Packages', url = '{URL}', passes = 'only', oauth = true }}]
        clients = [{clients}]
        workloads = [{workloads}]""",
    )
    for n in range(SERVICES):
        postern.run("service", "add", f"job{n}")
        postern.run("pass", "add", "packages", "--user", f"job{n}@service.invalid")
    postern.seed(
        TOKENS,
        f"""INSERT INTO tokens (id, hash, user_id, name, scopes, created_at)
            SELECT hex(randomblob(18)), sha256('pst_pat_' || i), id, 'seeded', 'read', :now
            FROM n JOIN users ON email = 'job' || (i % {SERVICES}) || '@service.invalid'""",
    )
    return postern


def resource_token(postern: Postern, client: int) -> str:
    form = f"grant_type=client_credentials&client_id=client{client}&client_secret=secret&resource={URL}"
    answer = Target(postern.port, "/oauth/token", headers=FORM).send(form)
    if answer.status != 200:
        raise SystemExit(f"a client gets no token: {answer.body!r}")
    return str(answer.json()["access_token"])


def in_rotation(postern: Postern, name: str, tokens: list[str]) -> Target:
    (postern.folder / name).write_text("\n".join(tokens))
    script = ["lines.lua", str(postern.folder / name)]
    return replace(postern.gate(bearer(tokens[-1]), HOST), credential={}, script=script)


def job_tokens(folder: Path, count: int, services: int) -> list[str]:
    """Also writes their issuer's `keys.json` into the folder."""
    mock = ["node", str(HERE / "mock-jobs.js"), ISSUER, URL, str(count), str(services)]
    return subprocess.check_output(mock, cwd=folder, text=True).split()


def measure(folder: Path, in_turns: Callable[[str, list[Target]], None]) -> None:
    jwts = job_tokens(folder, TOKENS, SERVICES)
    postern = site(folder)
    with postern.serve():
        personal = [f"pst_pat_{n}" for n in range(TOKENS)]
        resource = [resource_token(postern, n % CLIENTS) for n in range(TOKENS)]
        for kind, tokens in [("resource tokens", resource), ("workloads' JWTs", jwts)]:
            # Postern checks the signature of each JWT once a minute.
            for count in (1, 1000, TOKENS):
                pair = [in_rotation(postern, "first", personal[:count]), in_rotation(postern, "second", tokens[:count])]
                for target in pair:
                    target.load(1)
                in_turns(f"{kind}: {count:,} in turn", pair)
