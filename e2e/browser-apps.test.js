// Stored apps in a real browser: from the sample app of `postern dev` to apps of one's own.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { follow, inspect, newPage, PHONE, press, see, typeAddressAndCode, unfold } from "./support/browser.js";
import { startGreeter } from "./support/greeter.js";
import { BINARY } from "./support/postern.js";
import { eventually, freePort, scratchDir, start } from "./support/processes.js";

const DEV = "dev@localhost";

/** All that it gives is read from what the command prints. */
async function startDev(t) {
  const [dir, port] = [scratchDir(), await freePort()];
  const server = await start(BINARY, ["dev", "--dir", dir, "--listen", `127.0.0.1:${port}`], { env: {} });
  t.after(() => server.stop());
  const printed = (pattern) => eventually(String(pattern), () => server.log().match(pattern)?.[1]);
  const config = join(dir, "postern.toml");
  return {
    port,
    config,
    publicUrl: await printed(/listening on (\S+)/),
    sample: await printed(/Open the sample app at (\S+)\s/),
    nextMail: async () => ({ code: await printed(/Your sign-in code is:\s+(\w{6})\n/) }),
    cli: (...args) => execFileSync(BINARY, ["--config", config, ...args], { encoding: "utf8", stdio: "pipe" }),
  };
}

for (const [device, options] of [
  ["a desktop", {}],
  ["a phone", PHONE],
]) {
  test(`from the sample app to apps of one's own, on ${device}`, async (t) => {
    const [postern, upstream] = [await startDev(t), await startGreeter(t)];
    const wiki = `http://wiki.test:${postern.port}/`;
    const page = await newPage(t, postern, options);
    // It looks at both sizes, so once is enough.
    const look = (name) => (options === PHONE ? undefined : inspect(page, name));
    const field = (label) => page.getByRole("textbox", { name: new RegExp(`^${label}`) });
    async function fill(values) {
      for (const [label, value] of Object.entries(values)) await field(label).fill(value);
    }
    async function isRefused(label, cause) {
      await field(label).and(page.locator("[aria-invalid=true]:focus")).waitFor();
      assert.match(await page.getByRole("alert").innerText(), cause);
    }

    await page.goto(postern.sample);
    await see(page, "to go on to Sample app");
    await typeAddressAndCode(page, postern, DEV);
    await see(page, `Hello, ${DEV}`);
    assert.equal(new URL(page.url()).origin, postern.sample);
    await look("sample-app");

    await follow(page, "add an app of your own");
    await unfold(page, "Add an app");
    const tops = await page
      .getByRole("navigation", { name: "Sections" })
      .getByRole("link")
      .evaluateAll((links) => links.map((link) => link.getBoundingClientRect().top));
    assert.ok(tops.length > 3 && new Set(tops).size === 1, `the navigation is not on one line: ${tops}`);

    const [before, typed] = [
      postern.cli("app", "list"),
      { Name: 'Team "Wiki"', Address: wiki, "Where it runs": postern.publicUrl },
    ];
    await fill(typed);
    await page.getByLabel("Who may enter").selectOption("The role admin or above");
    await page.getByLabel("And anyone who is given a pass").uncheck();
    await press(page, "Add app");
    await isRefused("Where it runs", /Postern itself/);
    for (const [label, value] of Object.entries(typed)) assert.equal(await field(label).inputValue(), value);
    assert.equal(await page.getByLabel("Who may enter").inputValue(), "role:admin+");
    assert.equal(await page.getByLabel("And anyone who is given a pass").isChecked(), false);
    assert.equal(postern.cli("app", "list"), before);
    await look("app-form-refused");

    await fill({ "Where it runs": upstream });
    await press(page, "Add app");
    await see(page, "The app is added");
    await see(page, `Answers ${upstream}`);
    await follow(page, wiki);
    await see(page, `Hello, ${DEV}`);
    assert.equal(page.url(), wiki);
    // The rest has the same fields and buttons, and the desktop looks at it at both sizes.
    if (options === PHONE) return;

    await page.goto("/admin/apps/team-wiki/settings");
    const saved = postern.cli("app", "show", "team-wiki");
    await unfold(page, "More settings");
    await fill({ Name: "Handbook", "Other keys": 'timeout = "soon"' });
    await page.getByLabel("Who may enter").selectOption("Only people with a pass");
    await press(page, "Save");
    await isRefused("Other keys", /timeout.*soon/i);
    assert.equal(await field("Other keys").inputValue(), 'timeout = "soon"');
    assert.equal(postern.cli("app", "show", "team-wiki"), saved);
    await look("app-settings-refused");
    await fill({ "Other keys": "" });
    await press(page, "Save");
    await see(page, "The changes are saved");
    await follow(page, wiki);
    await see(page, "You do not have access to Handbook");

    await page.goto("/admin/apps");
    await unfold(page, "Add an app");
    await unfold(page, "It has a sign-in of its own");
    await fill({ Name: "Git", Address: "https://git.example.com", "Redirect URIs": "https://git.example.com/cb" });
    await press(page, "Add app");
    await see(page, "It is shown only this once");
    const value = (id) => page.locator(`#${id}`).innerText();
    const discovery = await (await fetch(await value("discovery-url"))).json();
    assert.deepEqual(await Promise.all(["issuer", "authorization-url", "token-url", "userinfo-url"].map(value)), [
      discovery.issuer,
      discovery.authorization_endpoint,
      discovery.token_endpoint,
      discovery.userinfo_endpoint,
    ]);
    const client = { client_id: await value("client-id"), client_secret: await value("client-secret") };
    const body = new URLSearchParams({ ...client, token: "none" });
    const asClient = async () => (await fetch(discovery.introspection_endpoint, { method: "POST", body })).status;
    assert.equal(await asClient(), 200);
    await look("app-secret");
    await follow(page, "I have copied it");
    await unfold(page, "Remove this app");
    assert.equal(await value("client-id"), "git");
    assert.ok(!(await page.content()).includes(client.client_secret));
    await look("app-client");
    await press(page, "Remove for good");
    await see(page, "The app is removed");
    assert.deepEqual(await page.locator("td.first a").allInnerTexts(), ["Sample app", "Handbook"]);
    // It was the only client, so the provider's routes have gone with it.
    assert.equal(await asClient(), 404);

    appendFileSync(postern.config, '\n[[gate.rules]]\nhost = "wiki.test"\npublic = true\n');
    postern.cli("reload");
    await page.goto("/admin");
    await see(page, /Handbook is closed, and lets nobody in: .*wiki\.test/);
    await look("admin-closed-app");
    await follow(page, "Handbook");
    await see(page, "It is closed, and lets nobody in");
    assert.equal((await page.goto(wiki)).status(), 403);
  });
}
