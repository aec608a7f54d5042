// Connecting to PostgreSQL in every way that the manual names, and moving a site there and back.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { after, test } from "node:test";
import { BINARY, startPostern } from "./support/postern.js";
import { PASSWORD, startCluster, startPgbouncer, urlOf } from "./support/postgres.js";
import { eventually, scratchDir, start } from "./support/processes.js";

const ADA = "ada@example.com";
const secret = randomBytes(32).toString("hex");
const dir = scratchDir();
for (const name of ["server", "other"]) {
  const key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", `${name}.key`];
  const subject = ["-subj", `/CN=${name}`, "-addext", "subjectAltName=DNS:localhost"];
  execFileSync("openssl", ["req", "-x509", ...key, ...subject, "-out", `${name}.crt`], { cwd: dir, stdio: "pipe" });
}
const files = Object.fromEntries(["server.crt", "server.key"].map((name) => [name, readFileSync(join(dir, name))]));
const [cluster, plain] = [await startCluster({ settings: "ssl = on\nfsync = off", files }), await startCluster()];
const standby = await startCluster({ standbyOf: plain });
after(() => Promise.all([cluster, standby, plain].map((one) => one.stop())));

function newDatabase(options = "") {
  const name = `site_${randomBytes(4).toString("hex")}`;
  cluster.sql(`CREATE DATABASE ${name} OWNER postern ${options}`);
  return name;
}

async function startOn(t, url, options = {}) {
  const postern = await startPostern({ env: url ? { POSTERN_DATABASE__URL: url } : {}, files: { secret }, ...options });
  t.after(() => postern.stop());
  return postern;
}

const ask = async (postern, headers, path = "/api/v1/me") => (await fetch(postern.url + path, { headers })).status;
const bearer = (token) => ({ authorization: `Bearer ${token}` });
const newToken = (postern, user = ADA) =>
  postern.cli("token", "create", "--user", user, "--name", "t", "--scope", "admin");

async function everyCredential(postern, user = ADA) {
  const cookie = { cookie: await postern.cookie(user) };
  const minted = (await fetch(`${postern.url}/api/auth/get-session`, { headers: cookie })).headers;
  const tokens = [
    await newToken(postern, user),
    await postern.consoleToken(user),
    minted.get("set-auth-token"),
    minted.get("set-auth-jwt"),
  ];
  return [cookie, ...tokens.map(bearer)];
}

test("each URL works, or is refused with its cause and without its password", () => {
  const [named, roots] = [`localhost:${cluster.port}`, (name) => `sslrootcert=${join(dir, name)}.crt`];
  const taken = newDatabase();
  cluster.sql("CREATE TABLE orders (id int)", taken);
  for (const [url, expected, env] of [
    [urlOf(cluster.address), /^OK/],
    [urlOf(cluster.address, "postern?sslmode=require"), /^OK/],
    [urlOf(cluster.address, `postern?sslmode=verify-ca&${roots("server")}`), /^OK/],
    [urlOf(named, `postern?sslmode=verify-full&${roots("server")}`), /^OK/],
    [urlOf(named, "postern?sslmode=verify-full"), /^OK/, { POSTERN_CA_FILE: join(dir, "server.crt") }],
    [urlOf(plain.address, "postern?sslmode=allow"), /^OK/],
    [`postgres://postern@${encodeURIComponent(plain.dir)}:${plain.port}/postern`, /^OK/],
    [urlOf(`127.0.0.1:1,${standby.address},${plain.address}`), new RegExp(`^OK.*${plain.address}`)],
    [urlOf(named, "postern?sslmode=verify-full"), /certificate/],
    [urlOf(cluster.address, `postern?sslmode=verify-full&${roots("server")}`), /not valid for name/],
    [urlOf(named, `postern?sslmode=require&${roots("other")}`), /certificate/],
    [urlOf(plain.address, "postern?sslmode=require"), /does not support TLS/],
    [urlOf(plain.address, "postern?sslmode=strict"), /sslmode "strict" is not one of/],
    [urlOf(standby.address), /read-only/],
    [urlOf(plain.address).replace("@", "x@"), /password authentication failed/],
    [urlOf(plain.address).replace("@", "@@"), /%40/],
    [`postgres://${plain.address}/p?user=postern&password=a@${PASSWORD}`, /%40/],
    [`postgres://postern@${plain.address}/p?password=a&${PASSWORD}=1`, /%26/],
    [urlOf(plain.address, "nowhere"), /"nowhere" does not exist/],
    [urlOf(cluster.address, newDatabase("ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")), /encoding is LATIN1/],
    [urlOf(cluster.address, taken), /table orders, and is not a Postern database/],
    [urlOf(cluster.address), /another secret/, { POSTERN_SECRET: randomBytes(32).toString("hex") }],
    [`mysql://postern:${PASSWORD}@db/postern`, /must start with postgres:/],
  ]) {
    const settings = { POSTERN_PUBLIC_URL: "http://localhost", POSTERN_SECRET: secret, POSTERN_DATABASE__URL: url };
    const options = { env: { ...settings, POSTERN_LOG: "trace", ...env }, encoding: "utf8" };
    const { status, stdout, stderr } = spawnSync(BINARY, ["--config", "/dev/null", "check"], options);
    assert.match(status === 0 ? stdout : stderr, expected, url);
    assert.ok(!(stdout + stderr).includes(PASSWORD), url);
    assert.doesNotMatch(stderr, /not encrypted/, "all of these stay on this machine");
  }
});

test("nodes that start together make the tables and the signing key once", async (t) => {
  const name = newDatabase();
  await Promise.all(
    [0, 1, 2, 3].map(async () =>
      assert.equal(await ask(await startOn(t, urlOf(cluster.address, name)), {}, "/healthz"), 200),
    ),
  );
  assert.equal(cluster.sql("SELECT count(*) FROM signing_keys", name), "1");
});

test("two nodes share pgbouncer in transaction mode", async (t) => {
  const pooler = await startPgbouncer(cluster);
  t.after(() => pooler.stop("SIGKILL"));
  const url = urlOf(pooler.address, newDatabase());
  const nodes = [
    await startOn(t, url, { publicUrl: "http://localhost" }),
    await startOn(t, url, { publicUrl: "http://localhost" }),
  ];
  nodes[0].cli("user", "add", ADA, "--role", "owner");
  const credentials = await everyCredential(nodes[0]);
  const paths = ["/api/v1/me", "/api/v1/users", "/admin", "/.well-known/better/audit/logs?severity=low,medium"];
  const tries = nodes.flatMap((node) =>
    credentials.flatMap((headers) => paths.map((path) => ask(node, headers, path))),
  );
  assert.deepEqual(new Set(await Promise.all(tries)), new Set([200]));
  nodes[1].cli("backup", join(nodes[1].dir, "copy.db"));
});

/**
 * Two nodes of one site. What the second sends to the database is counted, and takes `wire.delay` to arrive.
 * After `wire.forget(pattern)`, the connections that have sent such a statement stay open and carry nothing.
 * So does the next one to send `wire.fatal`.
 * Their commands must be awaited: one that blocked this process would stop the relay, perhaps with the write lock held.
 */
async function startWatched(t, query = "") {
  const sent = new Map();
  const sendersOf = (pattern) => [...sent.keys()].filter((node) => pattern.test(sent.get(node)));
  const forget = (pattern) => {
    const doomed = sendersOf(pattern);
    assert.ok(doomed.length > 0);
    for (const node of doomed) sent.delete(node);
  };
  const wire = { trips: 0, delay: 0, sendersOf, forget, fatal: "", port: 0 };
  const relay = createServer((node) => {
    const server = connect(cluster.port, "127.0.0.1");
    sent.set(node, "");
    node.on("data", (bytes) => {
      wire.trips++;
      if (wire.fatal && bytes.includes(wire.fatal)) {
        wire.fatal = "";
        sent.delete(node);
      }
      if (!sent.has(node)) return;
      sent.set(node, sent.get(node) + bytes);
      setTimeout(() => server.write(bytes), wire.delay);
    });
    for (const socket of [node, server]) socket.setNoDelay().on("error", () => node.destroy());
    server.pipe(node).on("close", () => server.destroy());
  });
  await once(relay.listen(0, "127.0.0.1").unref(), "listening");
  wire.port = relay.address().port;
  const [name, options] = [`${newDatabase()}?sslmode=disable${query}`, { publicUrl: "http://localhost" }];
  const startAt = async (address) => {
    const postern = await startOn(t, urlOf(address, name), options);
    return { ...postern, cli: postern.cliAsync };
  };
  return { direct: await startAt(cluster.address), wire, node: await startAt(`127.0.0.1:${wire.port}`) };
}

test("a check of any credential is one round trip", async (t) => {
  const { direct, node, wire } = await startWatched(t);
  await direct.cli("user", "add", ADA, "--role", "owner");
  for (const headers of await everyCredential(direct)) {
    wire.trips = 0;
    for (let count = 0; count < 200; count++) assert.equal(await ask(node, headers), 200);
    // The node's housekeeping asks a few things too.
    assert.ok(wire.trips >= 200 && wire.trips < 300, `${wire.trips}`);
  }
});

test("checks that come together share a query, and each gets its own answer", async (t) => {
  const { direct, node, wire } = await startWatched(t);
  const checks = [];
  for (let number = 0; number < 12; number++) {
    const [user, isRemoved] = [`${number}@example.com`, number % 3 === 1];
    await direct.cli("user", "add", user, "--role", "owner");
    for (const headers of await everyCredential(direct, user)) checks.push([headers, isRemoved ? 401 : user]);
    if (isRemoved) await direct.cli("user", "remove", user);
  }
  const check = async ([headers, expected]) => {
    const answer = await fetch(`${node.url}/api/v1/me`, { headers });
    assert.equal(answer.ok ? (await answer.json()).email : answer.status, expected);
  };
  for (const one of checks) await check(one);
  Object.assign(wire, { trips: 0, delay: 100 });
  await Promise.all([...checks, ...checks, ...checks].map(check));
  assert.ok(wire.trips < 2 * checks.length, `${wire.trips}`);
});

test("connections that a balancer drops in silence fail no check, list or write", async (t) => {
  const { direct, node, wire } = await startWatched(t);
  await direct.cli("user", "add", ADA, "--role", "owner");
  const headers = bearer(await newToken(direct));
  // The node also writes by itself, once after its start and once for a token's first use. Neither may meet a drop.
  assert.equal(await ask(direct, headers), 200);
  const tokens = async () => JSON.parse(await direct.cli("token", "list", "--json")).items;
  await eventually("the token's first use", async () => (await tokens())[0].lastUsedAt);
  await eventually("the node's first write", () => wire.sendersOf(/UPDATE outbox.*COMMIT/s).length > 0);
  const body = JSON.stringify({ name: "Ada" });
  const write = { method: "PATCH", headers: { ...headers, "content-type": "application/json" }, body };
  const everyKind = () =>
    Promise.all([
      ...["/api/v1/me", "/healthz", "/api/v1/users", "/admin"].map((path) => ask(node, headers, path)),
      fetch(`${node.url}/api/v1/users/1`, write).then(({ status }) => status),
    ]);
  assert.deepEqual(await everyKind(), [200, 200, 200, 200, 200]);
  wire.forget(/^/);
  assert.deepEqual(await everyKind(), [200, 200, 200, 200, 200]);
  assert.match(node.log(), /event=database_reconnected/);

  // A list or a write can be the first to meet one, with no check to warn it.
  for (const statement of [/FROM users.*LIMIT/s, /pg_advisory_xact_lock/]) {
    await everyKind();
    wire.forget(statement);
    assert.deepEqual(await everyKind(), [200, 200, 200, 200, 200]);
  }

  // One that dies after its sign of life fails its own write, and nothing else.
  wire.fatal = "pg_advisory_xact_lock";
  assert.equal((await fetch(`${node.url}/api/v1/users/1`, write)).status, 503);
  assert.deepEqual(await everyKind(), [200, 200, 200, 200, 200]);
});

test("connections have keep-alives, unless the URL says otherwise", async (t) => {
  for (const [query, timer] of [
    ["", /timer:\(keepalive,[\d.]+(sec|ms)/],
    ["&keepalives_idle=600", /timer:\(keepalive,(9|10)min/],
  ]) {
    const { wire } = await startWatched(t, query);
    const sockets = () => execFileSync("ss", ["-Htno", "dst", `127.0.0.1:${wire.port}`], { encoding: "utf8" });
    await eventually("the keep-alive timer", () => timer.test(sockets()));
  }
});

test("a query that a node has given up on leaves the server, though its table stays locked", async (t) => {
  const name = newDatabase();
  const url = urlOf(cluster.address, name);
  const node = await startOn(t, url);
  const backends = (condition) =>
    cluster.sql(`SELECT pid FROM pg_stat_activity WHERE datname = '${name}' AND ${condition}`);
  const locker = await start("psql", [url, "-Xc", "BEGIN; LOCK TABLE tokens; SELECT pg_sleep(600)"]);
  t.after(() => locker.stop("SIGINT"));
  await eventually("the lock", () => backends("wait_event = 'PgSleep'"));
  const answer = ask(node, bearer("pst_pat_unknown"));
  const pid = await eventually("the check to wait", () => backends("wait_event_type = 'Lock' AND query ~ 'unnest'"));
  assert.equal(await answer, 503);
  await eventually("its connection to end", () => !backends(`pid = ${pid}`));
});

test("a site moves to PostgreSQL and back, with every credential and no id given twice", async (t) => {
  const [url, publicUrl] = [urlOf(cluster.address, newDatabase()), "http://localhost"];
  let from = await startOn(t, null, { publicUrl, toml: "organizations.enabled = true" });
  from.cli("user", "add", ADA, "--role", "owner", "--name", "Åda \uffff0");
  from.cli("org", "add", "acme", "--name", "Acme", "--owner", ADA);
  const credentials = await everyCredential(from);
  let highest = 1;
  const addWithNewId = (email) => {
    const id = Number(from.cli("user", "add", email).match(/^User (\d+):/)[1]);
    assert.ok(id > highest, `${id} follows ${highest}`);
    highest = id;
  };
  for (const target of [url, null]) {
    addWithNewId("gone@example.com");
    from.cli("user", "remove", "gone@example.com");
    const [copy, users] = [join(from.dir, "copy.db"), from.cli("user", "list", "--json")];
    from.cli("backup", copy);
    const empty = await startOn(t, target, { publicUrl });
    assert.match((await empty.attempt("restore", copy)).text, /Stop the server first/);
    await empty.stop();
    empty.cli("restore", copy);
    from = await startOn(t, target, { publicUrl, dir: empty.dir, toml: "organizations.enabled = true" });
    assert.deepEqual(
      await Promise.all(credentials.map((headers) => ask(from, headers, "/api/v1/orgs/acme"))),
      [200, 200, 200, 200, 200],
    );
    assert.equal(from.cli("user", "list", "--json"), users);
    credentials[0] = { cookie: await from.cookie(ADA) };
  }
  addWithNewId("new@example.com");
  assert.equal(JSON.parse(from.cli("audit", "--action", "restored", "--json")).items.length, 2);
});

test("a lost secret is replaced only on purpose", async (t) => {
  const url = urlOf(cluster.address, newDatabase());
  const first = await startOn(t, url);
  await ask(first, {}, "/healthz");
  assert.match((await first.attempt("secret", "adopt")).text, /Stop the server first/);
  assert.match((await first.attempt("dev", "--dir", join(first.dir, "dev"), "--listen", "0")).text, /only on SQLite/);
  await first.stop();
  writeFileSync(join(first.dir, "secret"), randomBytes(32).toString("hex"));
  assert.equal((await first.attempt("serve")).code, 78);
  first.cli("secret", "adopt");
  assert.match(first.cli("check"), /^OK/);
});
