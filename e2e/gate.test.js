// The gate behind real nginx, Caddy and Traefik.

import assert from "node:assert/strict";
import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { after, before, describe, test } from "node:test";
import { WebSocket } from "ws";
import { startPostern } from "./support/postern.js";
import { freePort } from "./support/processes.js";
import { startApp, startCaddy, startNginx, startTraefik } from "./support/proxies.js";

const HOST = "admin.example.com";
const RULES = `gate.rules = [
  { host = "${HOST}", path = "/public", public = true },
  { host = "${HOST}", path = "/admin", role = "admin+" },
  { host = "${HOST}", path = "/api", role = "member+", allow_preflight = true },
  { host = "${HOST}", path = "/ws", role = "member+", query_token = true },
  { host = "${HOST}", role = "member+" },
  { host = "open.example.com", public = true },
]`;

for (const [name, startProxy] of Object.entries({ nginx: startNginx, Caddy: startCaddy, Traefik: startTraefik })) {
  describe(name, () => {
    let postern, proxy, port, member, admin;

    before(async () => {
      postern = await startPostern({ toml: RULES });
      postern.cli("user", "add", "member@example.com", "--role", "member", "--name", "Дима\r\nX-Second: 1");
      postern.cli("user", "add", "admin@example.com", "--role", "admin");
      [member, admin] = [await postern.cookie("member@example.com"), await postern.cookie("admin@example.com")];
      port = await freePort();
      proxy = await startProxy({ postern, appPort: await startApp(), port });
    });
    after(() => Promise.all([proxy?.stop(), postern.stop()]));

    /** Sends the path as it is spelled. `app` is what the app saw, if it was reached. */
    async function send(path, headers = {}, method = "GET") {
      const options = { host: "127.0.0.1", port, path, method, agent: false };
      const sent = request({ ...options, headers: { host: `${HOST}:${port}`, ...headers } }).end();
      const [response] = await once(sent, "response");
      const body = await text(response);
      const app = body.startsWith('{"url"') ? JSON.parse(body) : undefined;
      return { status: response.statusCode, location: response.headers.location, app };
    }

    function openSocket(path, headers = {}) {
      const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, {
        headers: { host: `${HOST}:${port}`, ...headers },
      });
      return new Promise((resolve) => {
        socket.on("message", (message) => resolve(JSON.parse(message).headers["remote-email"]));
        socket.on("unexpected-response", (_, response) => resolve(response.statusCode));
        socket.on("error", () => {});
      }).finally(() => socket.terminate());
    }

    /** Signs in on the pages, and gives where the browser is sent. */
    async function signInTowards(redirect) {
      const post = (path, fields) =>
        fetch(postern.url + path, { method: "POST", body: new URLSearchParams(fields), redirect: "manual" });
      await post("/account/login", { email: "member@example.com", redirect });
      const { code, session_id } = await postern.nextMail("member@example.com");
      return (await post("/account/verify", { code, session_id })).headers.get("location");
    }

    test("a browser comes back from signing in to the same bytes, and a program gets 401", async () => {
      const path = "/p?a=1&b=x%26y&c=a+b";
      const { status, location } = await send(path, { accept: "text/html" });
      assert.equal(status, 302);
      assert.ok(location.startsWith(`${postern.url}/account/login?redirect=`), location);
      assert.equal(
        await signInTowards(new URL(location).searchParams.get("redirect")),
        `http://${HOST}:${port}${path}`,
      );
      assert.equal((await send(path, { cookie: member })).app.url, path);
      assert.equal((await send(path)).status, 401);
    });

    test("a redirect to anywhere else leads to the account page", async () => {
      for (const url of ["//other.test", "/\\other.test", `https://${HOST}@other.test`, "https://notexample.com"]) {
        assert.equal(await signInTowards(url), "/account", url);
      }
    });

    test("roles decide, whatever the case of the host, and an unknown host is refused", async () => {
      const host = `ADMIN.Example.com:${port}`;
      assert.equal((await send("/admin", { host, cookie: admin })).app.headers["remote-role"], "admin");
      assert.equal((await send("/admin", { host, cookie: member })).status, 403);
      assert.equal((await send("/", { host: "other.example.com", cookie: admin })).status, 403);
    });

    test("a client cannot say which URL is judged", async () => {
      for (const headers of [
        { "x-forwarded-uri": "/public" },
        { "x-original-url": `http://${HOST}/public`, "x-original-method": "GET" },
        { "x-forwarded-host": "open.example.com" },
      ]) {
        assert.equal((await send("/admin", headers)).status, 401, JSON.stringify(headers));
      }
      assert.equal((await send(`http://${HOST}:${port}/admin`, { host: "open.example.com" })).status, 401);
    });

    test("no spelling of a path is public or gets a weaker rule", async () => {
      const paths = ["/public/../admin", "/public/%2e%2e/admin", "//admin", "/%61dmin", "/admin?x=/public"];
      for (const path of [...paths, "/public/..;/admin", "/public/..%2fadmin", "/ADMIN"]) {
        for (const headers of [{}, { cookie: member }]) assert.equal((await send(path, headers)).app, undefined, path);
      }
    });

    test("a client's own identity headers never reach the app", async () => {
      const { app } = await send("/public", { "remote-user": "1", remote_user: "1", "Remote-Role": "owner" });
      const { "remote-user": user, "remote-role": role, remote_user: underscored } = app.headers;
      assert.deepEqual([user, role, underscored], ["-", "-", undefined]);
    });

    test("a name arrives encoded, as one header", async () => {
      const { headers } = (await send("/", { cookie: member })).app;
      assert.equal(decodeURIComponent(headers["remote-name"]), "Дима\r\nX-Second: 1");
      assert.equal(headers["x-second"], undefined);
    });

    test("a preflight passes as nobody where it is allowed, and a bare OPTIONS does not", async () => {
      const preflight = { origin: "https://other.test", "access-control-request-method": "POST" };
      assert.equal((await send("/api", preflight, "OPTIONS")).app.headers["remote-user"], "-");
      assert.equal((await send("/api", {}, "OPTIONS")).status, 401);
      assert.equal((await send("/admin", preflight, "OPTIONS")).status, 401);
    });

    test("an unsafe request with the cookie must come from the app's own origin", async () => {
      const from = async (origin) => (await send("/", { cookie: member, origin }, "POST")).status;
      assert.deepEqual([await from(`http://${HOST}:${port}`), await from("https://other.test")], [200, 403]);
    });

    test("a WebSocket opens with the cookie, or with a JWT in the query where that is allowed", async () => {
      const me = await fetch(`${postern.url}/api/v1/me`, { headers: { cookie: member } });
      const token = me.headers.get("set-auth-token");
      assert.equal(await openSocket("/ws", { cookie: member }), "member@example.com");
      assert.equal(await openSocket(`/ws?token=${token}`), "member@example.com");
      assert.equal(await openSocket("/ws"), 401);
      assert.equal(await openSocket(`/other?token=${token}`), 401);
      assert.equal(await openSocket("/ws", { cookie: member, origin: "https://other.test" }), 403);
      assert.ok(!postern.log().includes(token));
    });

    test("our cookie is found among stale and foreign ones, but not beside another user's", async () => {
      const stale = `postern_session=${"x".repeat(43)}`;
      const foreign = `big=${"x".repeat(32 * 1024)}; utf8=${Buffer.from("é").toString("latin1")}; q="a b; bare`;
      for (const cookie of [`${stale}; ${member}`, `${member}; ${stale}`, `${foreign}; ${member}`]) {
        assert.equal((await send("/", { cookie })).app.headers["remote-email"], "member@example.com");
      }
      assert.equal((await send("/", { cookie: `${member}; ${admin}` })).status, 401);
    });
  });
}
