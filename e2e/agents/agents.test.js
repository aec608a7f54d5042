// docs/agents.md with the official MCP server, clients and conformance checks, behind each proxy.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { decodeJwt } from "jose";
import { follow, newPage, press, see, typeAddressAndCode } from "../support/browser.js";
import { eventually, scratchDir } from "../support/processes.js";
import { send } from "../support/visitor.js";
import {
  CLIENTS,
  CONFORMANCE,
  DOCUMENT,
  FRONTS,
  ISSUER,
  OWN_PROXY,
  RESOURCE,
  run,
  serveDocument,
  startAgent,
  startSite,
  stopSite,
  TRUST,
} from "./peers.js";

const LIMIT = { timeout: 60_000 };
await serveDocument();

let people = 0;
function addPerson(postern) {
  const email = `person${++people}@example.com`;
  postern.cli("user", "add", email, "--role", "member");
  postern.cli("pass", "add", "tools", "--user", email);
  return email;
}

async function signInAndAllow(t, postern, email, url, name) {
  const page = await newPage(t, postern, { ignoreHTTPSErrors: true });
  await page.route("http://127.0.0.1:*/favicon.ico", (route) => route.fulfill({ status: 204 }));
  await page.goto(url);
  await typeAddressAndCode(page, postern, email);
  await see(page, `A program that calls itself “${name}” asks to use tools as you, at tools.example.com/mcp`);
  await press(page, "Allow");
  await see(page, "You can close this");
  return page;
}

async function useUntilCutOff(t, postern, front, client, document) {
  const [email, agent, dir] = [addPerson(postern), startAgent(t, client, document), scratchDir()];
  const { open } = await agent.call("headers");
  const name = document ? "Documented agent" : `${client} agent`;
  const page = await signInAndAllow(t, postern, email, open, name);

  const { result: seen } = await agent.outcome();
  assert.equal(seen["remote-email"], email);
  assert.equal(seen.authorization, undefined);
  // Both clients ask for offline_access by themselves.
  await page.goto("/account");
  await see(page, "Outlasts signing out");
  t.diagnostic(`protocol ${seen["mcp-protocol-version"]}`);
  if (front === OWN_PROXY)
    assert.match(decodeJwt(seen["postern-assertion"]).client_id, document ? /^https:\/\/agent.example/ : /^agent~/);

  // The tool ends only once its progress has been seen.
  assert.deepEqual(await agent.call("wait_for", { path: join(dir, "first") }), { progress: 1 });
  writeFileSync(join(dir, "first"), "");
  assert.deepEqual(await agent.outcome(), { result: { done: true } });

  const own = `grant_id IN (SELECT g.id FROM grants g JOIN users u ON u.id = g.user_id WHERE u.email = '${email}')`;
  const spent = `SELECT count(expires_at) FROM grant_tokens WHERE kind = 'refresh' AND ${own}`;
  assert.equal(Number(postern.sql(spent)), 0);
  postern.sql(`UPDATE grant_tokens SET expires_at = created_at WHERE kind = 'access' AND ${own}`);
  assert.equal((await agent.call("headers")).result?.["remote-email"], email);
  assert.equal(Number(postern.sql(spent)), 1);

  assert.deepEqual(await agent.call("wait_for", { path: join(dir, "second") }), { progress: 1 });
  postern.cli("pass", "remove", "tools", "--user", email);
  if (front === OWN_PROXY) {
    assert.match((await agent.outcome()).error, /stream ended without a response|Request timed out/);
  } else {
    // The other proxies ask only when a request begins.
    writeFileSync(join(dir, "second"), "");
    assert.deepEqual(await agent.outcome(), { result: { done: true } });
  }

  await page.goto((await agent.call("headers")).open);
  await see(page, "You need a pass for it, and you have none");
  await follow(page, "Back to the program");
  assert.match((await agent.outcome()).error, /Unauthorized|AuthorizationFailed/);
}

async function conform(t, postern, clientId, name) {
  const dir = scratchDir();
  const options = ["--url", ISSUER, "--client-id", clientId, "--resource", RESOURCE, "--output-dir", dir];
  const { lines, closed } = run(t, [...CONFORMANCE, "authorization", ...options]);
  let url;
  lines.on("line", (line) => {
    if (line.startsWith(`${ISSUER}/oauth/authorize?`)) url = line;
  });
  await signInAndAllow(t, postern, addPerson(postern), await eventually("a URL to open", () => url), name);
  const [code] = await closed;
  const checks = readdirSync(dir).flatMap((name) => JSON.parse(readFileSync(join(dir, name, "checks.json"), "utf8")));
  const results = checks.map(({ id, status, errorMessage = "" }) => `${id} ${status} ${errorMessage}`.trim());
  for (const result of results) t.diagnostic(result);
  assert.deepEqual(results.sort(), [
    "authorization-code-grant SUCCESS",
    "authorization-server-metadata SUCCESS",
    "authorization-server-metadata-cimd SUCCESS",
  ]);
  assert.equal(code, 0);
}

test("the SDK's server refuses a public name that it was not told of", LIMIT, async (t) => {
  t.after(stopSite);
  const postern = await startSite(OWN_PROXY, { allowedHosts: [] });
  const token = postern.cli("token", "create", "--user", addPerson(postern), "--name", "test", "--app", "tools");
  const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
  const { status, body } = await send(RESOURCE, headers, { method: "POST", ...TRUST });
  assert.deepEqual([status, body], [421, "Invalid Host header"]);
});

for (const front of Object.keys(FRONTS)) {
  describe(`behind ${front}`, () => {
    let postern;
    before(async () => {
      postern = await startSite(front);
    });
    after(stopSite);

    for (const client of Object.keys(CLIENTS)) {
      for (const [way, document] of [["with a document", DOCUMENT], ["that registers"]]) {
        test(`a ${client} client ${way} signs in, calls, streams, refreshes and is cut off`, LIMIT, (t) =>
          useUntilCutOff(t, postern, front, client, document),
        );
      }
    }

    test("the conformance checks pass for a client with a document", LIMIT, (t) =>
      conform(t, postern, DOCUMENT, "Documented agent"),
    );

    test("the conformance checks pass for a client that registers", LIMIT, async (t) => {
      const page = await newPage(t, postern, { ignoreHTTPSErrors: true });
      const data = { client_name: "Checker", redirect_uris: ["http://127.0.0.1/callback"] };
      const { client_id } = await (await page.request.post("/oauth/register", { data })).json();
      await conform(t, postern, client_id, "Checker");
    });
  });
}
