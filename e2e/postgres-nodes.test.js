// Three nodes behind nginx, while nodes and databases die, hang and take over from each other.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { startGreeter } from "./support/greeter.js";
import { startPostern } from "./support/postern.js";
import { startCluster, urlOf } from "./support/postgres.js";
import { eventually, freePort, scratchDir } from "./support/processes.js";
import { runNginx } from "./support/proxies.js";
import { send } from "./support/visitor.js";

const ADA = "ada@example.com";
const BOB = "bob@example.com";
const count = (statuses, wanted) => statuses.filter((status) => status === wanted).length;

/** 0 stands for an answer that never came. */
async function call(base, method, path, headers, body) {
  const options = { method, headers: { "x-requested-with": "test", ...headers }, body: body && JSON.stringify(body) };
  try {
    const response = await fetch(base + path, { ...options, redirect: "manual" });
    const text = await response.text();
    return { status: response.status, json: text.startsWith("{") ? JSON.parse(text) : null };
  } catch {
    return { status: 0 };
  }
}

async function startSite(t, clusters, toml = "") {
  const [port, dir, files] = [await freePort(), scratchDir(), { secret: randomBytes(32).toString("hex") }];
  const [url, database] = [`http://127.0.0.1:${port}`, urlOf(clusters.map(({ address }) => address).join(","))];
  const startNode = async (port) => {
    const node = await startPostern({
      port,
      publicUrl: url,
      dir,
      files,
      toml,
      env: { POSTERN_DATABASE__URL: database },
    });
    t.after(() => node.stop("SIGKILL"));
    await call(node.url, "GET", "/healthz");
    return node;
  };
  const nodes = [await startNode(), await startNode(), await startNode()];
  const servers = nodes.map(({ address }) => `server ${address} max_fails=0;`).join(" ");
  const site = `server { listen 127.0.0.1:${port}; location / { proxy_pass http://nodes; } }`;
  const nginx = await runNginx(`upstream nodes { ${servers} } ${site}`, { port });
  t.after(() => Promise.all([nginx, ...clusters].map((one) => one.stop())));
  nodes[0].cli("user", "add", ADA, "--role", "owner");
  const cookie = { cookie: await nodes[0].cookie(ADA) };
  const onEach = (ask) => Promise.all(nodes.map(async (node, index) => (await ask(node.url, index)).status));
  const isWell = async () => count(await onEach((base) => call(base, "GET", "/api/v1/me", cookie)), 200) === 3;
  return { url, dir, nodes, cookie, startNode, onEach, isWell };
}

/** Mints, revokes, signs in and checks, before, during and after `fault`. Any answer may fail; none may be wrong. */
async function underLoad({ url, nodes, cookie, onEach, isWell }, fault) {
  const [live, revoked, spent, wrong] = [[], [], [], []];
  let isRunning = true;
  const check = async (token, right, mayFail = true) => {
    const { status } = await call(url, "GET", "/api/v1/me", { authorization: `Bearer ${token}` });
    if (status !== right && !(mayFail && [0, 502, 503].includes(status))) wrong.push(`${status}, not ${right}`);
  };
  const mint = async () => (await call(url, "POST", "/api/v1/tokens", cookie, { name: "t", scopes: ["read"] })).json;
  const redeem = (code) => onEach((base) => call(base, "POST", "/api/auth/sign-in/verify", {}, code));
  const steps = [
    async () => {
      const [kept, doomed] = [await mint(), await mint()];
      if (kept?.token) live.push(kept.token);
      if (!doomed?.token || (await call(url, "DELETE", `/api/v1/tokens/${doomed.id}`, cookie)).status !== 204) return;
      revoked.push(doomed.token);
      await check(doomed.token, 401);
    },
    async () => {
      const asked = await call(nodes[0].url, "POST", "/api/auth/sign-in/email", {}, { email: ADA });
      if (asked.status !== 200) return;
      const code = await nodes[0].nextMail(asked.json.sessionId);
      const wins = count(await redeem(code), 200);
      if (wins > 1) wrong.push("a code worked twice");
      if (wins > 0) spent.push(code);
    },
    async () => Promise.all([live.length && check(live.at(-1), 200), revoked.length && check(revoked.at(-1), 401)]),
  ];
  const running = steps.map(async (step) => {
    while (isRunning) await Promise.all([step(), new Promise((done) => setTimeout(done, 5))]);
  });
  const progress = (than = revoked.length) => eventually("more revocations", () => revoked.length > than + 15);
  try {
    await progress();
    await fault();
    await eventually("every node to recover", isWell);
    await progress();
  } finally {
    isRunning = false;
    await Promise.all(running);
  }
  for (const token of live) await check(token, 200, false);
  for (const token of revoked) await check(token, 401, false);
  for (const code of spent) assert.deepEqual(await redeem(code), [410, 410, 410]);
  assert.deepEqual([wrong, spent.length > 0], [[], true]);
}

async function startPair() {
  const primary = await startCluster();
  const standby = await startCluster({ standbyOf: primary });
  primary.sql("ALTER SYSTEM SET synchronous_standby_names = '*'");
  primary.sql("SELECT pg_reload_conf()");
  await eventually("the standby", () => primary.sql("SELECT sync_state FROM pg_stat_replication") === "sync");
  return [primary, standby];
}

test("races across nodes have one winner", async (t) => {
  const { dir, nodes, cookie, onEach } = await startSite(t, [await startCluster()], "mail.notices = true");
  const asked = await call(nodes[1].url, "POST", "/api/auth/sign-in/email", {}, { email: ADA });
  const code = await nodes[1].nextMail(asked.json.sessionId);
  const guess = (base) =>
    call(base, "POST", "/api/auth/sign-in/verify", {}, { ...code, code: code.code === "AAAAAA" ? "BBBBBB" : "AAAAAA" });
  const guesses = (await Promise.all([0, 1, 2, 3].map(() => onEach(guess)))).flat();
  assert.deepEqual([count(guesses, 401), count(guesses, 429)], [5, 7]);

  nodes[0].cli("user", "add", BOB);
  const owners = [cookie, { cookie: await nodes[0].cookie(BOB) }];
  for (let round = 0; round < 5; round++) {
    for (const email of [ADA, BOB]) nodes[2].cli("user", "set", email, "--role", "owner");
    const demote = (own) => call(nodes[own].url, "PATCH", `/api/v1/users/${2 - own}`, owners[own], { role: "viewer" });
    assert.deepEqual((await Promise.all([0, 1].map(demote))).map(({ status }) => status).sort(), [200, 403]);
  }

  for (let round = 0; round < 3; round++) {
    await onEach((base) => call(base, "POST", "/api/v1/tokens", cookie, { name: "t", scopes: ["read"] }));
  }
  const outbox = join(dir, "data/outbox");
  const notices = () =>
    readdirSync(outbox).filter(
      (name) => name.endsWith(".eml") && readFileSync(join(outbox, name)).includes("was created"),
    );
  await eventually("the notices", () => notices().length >= 9);
  await Promise.all(nodes.map((node) => node.stop()));
  assert.equal(notices().length, 9);
});

/** What the app at `host` answers, or the status with which it is refused. */
async function visit(node, host, token) {
  const { status, body } = await send(`${node.url}/`, { host, authorization: `Bearer ${token}` });
  return status === 200 ? body : status;
}

/** The status of a request that only a client with its secret may make. */
async function asClient(node, id, secret) {
  const body = new URLSearchParams({ client_id: id, client_secret: secret, token: "none" });
  return (await fetch(`${node.url}/oauth/introspect`, { method: "POST", body })).status;
}

async function changeStoredApps(t, { nodes, cookie }) {
  const [first, second, host] = [await startGreeter(t), await startGreeter(t, "Welcome"), "wiki.example.org"];
  const everywhere = (wanted, ask) =>
    Promise.all(
      nodes.map((node) => eventually(`${wanted} from ${node.url}`, async () => (await ask(node)) === wanted)),
    );
  const { cli } = nodes[0];
  cli("user", "add", BOB);
  const [ada, bob] = [ADA, BOB].map((email) =>
    cli("token", "create", "--user", email, "--name", "t", "--scope", "read"),
  );

  const wiki = { id: "wiki", url: `https://${host}`, upstream: first, redirectUris: [`https://${host}/cb`] };
  const added = await call(nodes[1].url, "POST", "/api/v1/apps", cookie, wiki);
  assert.equal(added.status, 201);
  assert.equal((await call(nodes[2].url, "PATCH", "/api/v1/apps/wiki", cookie, { name: "Wiki" })).status, 200);
  await everywhere(`Hello, ${BOB}`, (node) => visit(node, host, bob));
  await everywhere(200, (node) => asClient(node, "wiki", added.json.clientSecret));

  cli("app", "set", "wiki", "--upstream", second, "--passes", "only");
  await everywhere(403, (node) => visit(node, host, bob));
  cli("pass", "add", "wiki", "--user", BOB);
  await everywhere(`Welcome, ${BOB}`, (node) => visit(node, host, bob));

  // The third secret ends the first, and leaves the second its day.
  const secrets = [added.json.clientSecret, cli("app", "secret", "wiki")];
  secrets.push((await call(nodes[2].url, "POST", "/api/v1/apps/wiki/secret", cookie, {})).json.clientSecret);
  await everywhere(401, (node) => asClient(node, "wiki", secrets[0]));
  const trySecrets = (node) => Promise.all(secrets.map((secret) => asClient(node, "wiki", secret)));
  for (const node of nodes) assert.deepEqual(await trySecrets(node), [401, 200, 200]);

  const [copy, shown] = [join(scratchDir(), "copy.db"), cli("app", "show", "wiki")];
  cli("backup", copy);
  assert.equal((await call(nodes[2].url, "DELETE", "/api/v1/apps/wiki", cookie)).status, 204);
  await everywhere(401, (node) => asClient(node, "wiki", secrets[2]));
  // As at any host that is no app's, Postern's own front page answers.
  await everywhere(302, (node) => visit(node, host, bob));

  const onSqlite = { dir: scratchDir(), publicUrl: nodes[0].publicUrl, files: { secret: nodes[0].secret } };
  const empty = await startPostern(onSqlite);
  await empty.stop();
  empty.cli("restore", copy);
  const restored = await startPostern(onSqlite);
  t.after(() => restored.stop());
  assert.equal(restored.cli("app", "show", "wiki"), shown);
  assert.deepEqual([await visit(restored, host, bob), await visit(restored, host, ada)], [`Welcome, ${BOB}`, 403]);
  assert.deepEqual(await trySecrets(restored), [401, 200, 200]);
}

async function rotateKeyAndSecret({ nodes, cookie, onEach }) {
  for (const [header, command] of [
    ["set-auth-jwt", ["key", "rotate", "--drop-old"]],
    ["set-auth-token", ["secret", "rotate"]],
  ]) {
    const mint = async () =>
      (await fetch(`${nodes[1].url}/api/auth/get-session`, { headers: cookie })).headers.get(header);
    const use = (token) => onEach((base) => call(base, "GET", "/api/v1/me", { authorization: `Bearer ${token}` }));
    const old = await mint();
    assert.deepEqual(await use(old), [200, 200, 200]);
    nodes[0].cli(...command);
    assert.deepEqual(
      [await use(old), await use(await mint())],
      [
        [401, 401, 401],
        [200, 200, 200],
      ],
    );
  }
}

test("what is changed on one node counts on all", async (t) => {
  // With no client left, the provider's routes would be gone too.
  const toml = `clients = [{ id = "tv", grants = "device_code" }]
    admin = { manage_apps = true, upstreams = ["127.0.0.1"] }`;
  const site = await startSite(t, [await startCluster()], toml);
  await t.test("a stored app, which also goes through a backup to SQLite", (t) => changeStoredApps(t, site));
  await t.test("a rotated key and secret", () => rotateKeyAndSecret(site));
});

test("a node is killed", async (t) => {
  const site = await startSite(t, [await startCluster()]);
  await underLoad(site, async () => {
    for (const index of [1, 2, 1, 2]) {
      await site.nodes[index].stop("SIGKILL");
      site.nodes[index] = await site.startNode(site.nodes[index].port);
    }
  });
});

test("the database crashes", async (t) => {
  const cluster = await startCluster({ settings: "synchronous_commit = off" });
  await underLoad(await startSite(t, [cluster]), async () => {
    await cluster.crash();
    await cluster.start();
  });
});

test("a synchronous standby takes over from a dead primary", async (t) => {
  const [primary, standby] = await startPair();
  await underLoad(await startSite(t, [standby, primary]), async () => {
    await primary.crash();
    standby.sql("SELECT pg_promote()");
  });
});

test("a standby or base backup that has missed a new user gives nobody their id, and a restart skips none", async (t) => {
  const primary = await startCluster();
  const [standby, copy] = [await startCluster({ standbyOf: primary }), await startCluster({ standbyOf: primary })];
  const env = { POSTERN_DATABASE__URL: urlOf([primary, standby, copy].map(({ address }) => address).join()) };
  const node = await startPostern({ env });
  t.after(() => Promise.all([node.stop("SIGKILL"), ...[primary, standby, copy].map((cluster) => cluster.stop())]));
  const add = (email) => {
    node.cli("user", "add", email);
    return JSON.parse(node.cli("user", "list", "--json")).items.map(({ id }) => id);
  };
  add(ADA);
  await primary.stop("SIGINT");
  await Promise.all([standby.stop(), copy.stop()]);
  await primary.start();
  assert.deepEqual(add("lost@example.com"), [1, 2]);
  await primary.stop();

  await standby.start();
  standby.sql("SELECT pg_promote()");
  const [, promoted] = add(BOB);
  await standby.stop();
  // It goes on as a primary, on the timeline that it had.
  rmSync(join(copy.dir, "data/standby.signal"));
  await copy.start();
  const [, copied] = add(BOB);
  await copy.stop();
  assert.ok(1e12 < promoted && promoted < copied && Number.isSafeInteger(copied), `${promoted} ${copied}`);
});

for (const [ending, end] of [
  ["wakes up", (primary) => primary.signal("SIGCONT")],
  ["is replaced", (_, standby) => standby.sql("SELECT pg_promote()")],
]) {
  test(`a database hangs with its connections open, and ${ending}`, async (t) => {
    const [primary, standby] = await startPair();
    const site = await startSite(t, [primary, standby]);
    await underLoad(site, async () => {
      primary.signal("SIGSTOP");
      const paths = ["/api/v1/me", "/healthz", "/account", "/account/sign-out", "/account/login"];
      const started = performance.now();
      const answers = await Promise.all(
        paths.map((path) => site.onEach((base) => call(base, "GET", path, site.cookie))),
      );
      t.diagnostic(`all answered after ${Math.round(performance.now() - started)} ms`);
      assert.deepEqual(new Set(answers.flat()), new Set([503]));
      end(primary, standby);
    });
  });
}
